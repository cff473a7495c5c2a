package testbed

import (
	"bufio"
	"context"
	"net"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/nats-io/nats-server/v2/server"
)

// A NATSProxy stands between NATS clients and a server, and lets a test hold, drop,
// answer or change chosen messages. Subjects are given as patterns, with NATS's
// wildcards. To break a whole connection, use a [Proxy].
type NATSProxy struct {
	listener net.Listener
	running  sync.WaitGroup

	mu      sync.Mutex
	rules   []*rule // newest first; replaced, never changed in place
	blocked []string
}

type rule struct {
	direction Direction
	pattern   string
	handle    func(*Message)
}

// NewNATSProxy starts a proxy for target, the host and port of a server without TLS.
func NewNATSProxy(t testing.TB, target string) *NATSProxy {
	t.Helper()
	listener, err := net.Listen("tcp", loopback+":0")
	if err != nil {
		t.Fatalf("start a NATS proxy: %v", err)
	}
	p := &NATSProxy{listener: listener}
	ctx, stop := context.WithCancel(context.Background())
	p.running.Go(func() { p.accept(ctx, target) })
	t.Cleanup(func() {
		_ = listener.Close()
		stop()
		p.running.Wait()
	})
	return p
}

// URL returns the URL to use in place of the server's.
func (p *NATSProxy) URL() string { return "nats://" + p.listener.Addr().String() }

// Intercept gives handle the matching messages that travel in a direction, until
// stop is called. A message goes no further unless [Message.Forward] is called, at
// once or later. The connection waits while handle runs. Where several handlers
// match, the newest gets the message first.
func (p *NATSProxy) Intercept(d Direction, pattern string, handle func(*Message)) (stop func()) {
	added := &rule{d, pattern, handle}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.rules = append([]*rule{added}, p.rules...)
	return func() {
		p.mu.Lock()
		defer p.mu.Unlock()
		p.rules = slices.DeleteFunc(slices.Clone(p.rules), func(r *rule) bool { return r == added })
	}
}

// Drop loses the matching messages until stop is called.
func (p *NATSProxy) Drop(d Direction, pattern string) (stop func()) {
	return p.Intercept(d, pattern, func(*Message) {})
}

// Hold keeps back the matching messages, while all others pass. release sends them
// on in their order, and ends the hold.
func (p *NATSProxy) Hold(d Direction, pattern string) (release func()) {
	var (
		mu       sync.Mutex
		held     []*Message
		released bool
	)
	stop := p.Intercept(d, pattern, func(m *Message) {
		mu.Lock()
		defer mu.Unlock()
		if released {
			m.Forward()
			return
		}
		held = append(held, m)
	})
	return func() {
		mu.Lock()
		defer mu.Unlock()
		for _, m := range held {
			m.Forward()
		}
		held, released = nil, true
		stop()
	}
}

// BlockSubscriptions keeps later subscriptions to matching subjects from the server.
// The other members of a queue group then get all of its messages.
func (p *NATSProxy) BlockSubscriptions(pattern string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.blocked = append(p.blocked, pattern)
}

// A Message is a message that a [NATSProxy] has intercepted. A handler may change
// its fields before it forwards it.
type Message struct {
	Subject, Reply string
	// Header is empty, or the block that starts with "NATS/1.0" and ends with an empty line.
	Header string
	Data   []byte

	sid        string // the client's subscription, in a message from the server
	direction  Direction
	rules      []*rule // those that have not seen it yet
	to, server net.Conn
}

// Forward sends the message on its way.
func (m *Message) Forward() {
	for i, r := range m.rules {
		if r.direction&m.direction != 0 && server.SubjectMatchesFilter(m.Subject, r.pattern) {
			m.rules = m.rules[i+1:]
			r.handle(m)
			return
		}
	}
	_, _ = m.to.Write(m.encode()) // a broken connection loses messages
}

// Respond answers a request in place of its receiver. The header may be empty.
func (m *Message) Respond(header string, data []byte) {
	if m.Reply != "" {
		answer := Message{Subject: m.Reply, Header: header, Data: data}
		_, _ = m.server.Write(answer.encode()) // a broken connection loses messages
	}
}

func (p *NATSProxy) accept(ctx context.Context, target string) {
	for {
		client, err := p.listener.Accept()
		if err != nil {
			return
		}
		upstream, err := net.Dial("tcp", target)
		if err != nil {
			_ = client.Close()
			continue
		}
		connected, disconnect := context.WithCancel(ctx)
		p.running.Go(func() {
			<-connected.Done()
			_ = client.Close()
			_ = upstream.Close()
		})
		p.running.Go(func() {
			defer disconnect()
			p.relay(client, upstream, upstream, ToServer)
		})
		p.running.Go(func() {
			defer disconnect()
			p.relay(upstream, client, upstream, ToClient)
		})
	}
}

// relay passes on one direction of a connection. Each frame is one write, so the
// frames of several goroutines do not mix.
func (p *NATSProxy) relay(from, to, upstream net.Conn, d Direction) {
	reader := bufio.NewReader(from)
	for {
		f, err := readFrame(reader)
		if err != nil {
			return
		}
		p.mu.Lock()
		rules, blocked := p.rules, p.blocked
		p.mu.Unlock()
		switch m := f.message; {
		case m != nil:
			m.direction, m.rules, m.to, m.server = d, rules, to, upstream
			m.Forward()
		case !subscribesTo(f.line, blocked):
			_, _ = to.Write([]byte(f.line)) // the other direction notices a broken connection
		}
	}
}

func subscribesTo(line string, patterns []string) bool {
	fields := strings.Fields(line)
	return len(fields) > 1 && fields[0] == "SUB" && matchesAny(fields[1], patterns)
}

func matchesAny(subject string, patterns []string) bool {
	return slices.ContainsFunc(patterns, func(pattern string) bool { return server.SubjectMatchesFilter(subject, pattern) })
}
