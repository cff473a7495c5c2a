package store

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
	"golang.org/x/sync/semaphore"

	"github.com/taskweir/taskweir/schema"
)

// answerTimeout is how long JetStream may be silent before a call gives up.
const answerTimeout = 4 * time.Second

var errNoAnswer = errors.New("JetStream did not answer")

// A pipe sends many requests at once and collects their answers on one
// subscription, without a goroutine or a timer for each.
type pipe struct {
	nc    *nats.Conn
	inbox string
	sub   *nats.Subscription

	budget   *semaphore.Weighted
	location atomic.Pointer[location]

	mu    sync.Mutex
	last  uint64
	calls map[string]chan *nats.Msg
}

// InboxPrefix returns the prefix of the reply subjects that the stores of a namespace use. They
// are outside the connection's inbox, because a client may name that inbox as its reply_to.
func InboxPrefix(ns schema.Namespace) string { return ns.String() + ".coordinator.pipe." }

func newPipe(nc *nats.Conn, ns schema.Namespace) (*pipe, error) {
	inbox := InboxPrefix(ns) + rand.Text()[:12] + "."
	p := &pipe{nc: nc, inbox: inbox, budget: semaphore.NewWeighted(answerBudget), calls: map[string]chan *nats.Msg{}}
	sub, err := nc.Subscribe(p.inbox+"*.*", p.route)
	if err != nil {
		return nil, fmt.Errorf("subscribe to JetStream's answers: %w", err)
	}
	p.sub = sub
	return p, nil
}

func (p *pipe) close() { _ = p.sub.Unsubscribe() } // it fails only on a closed connection

func (p *pipe) route(msg *nats.Msg) {
	p.mu.Lock()
	answers := p.calls[msg.Subject[:strings.LastIndexByte(msg.Subject, '.')+1]]
	p.mu.Unlock()
	select {
	case answers <- msg:
	default: // the call is over
	}
}

// An exchange is one call's share of the pipe.
type exchange struct {
	*pipe
	prefix  string
	answers chan *nats.Msg
	timer   *time.Timer
}

// open starts an exchange that buffers up to window answers.
func (p *pipe) open(window int) *exchange {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.last++
	x := &exchange{p, p.inbox + strconv.FormatUint(p.last, 36) + ".", make(chan *nats.Msg, window), time.NewTimer(answerTimeout)}
	p.calls[x.prefix] = x.answers
	return x
}

func (x *exchange) end() {
	x.timer.Stop()
	x.mu.Lock()
	defer x.mu.Unlock()
	delete(x.calls, x.prefix)
}

func (x *exchange) send(index int, msg *nats.Msg) error {
	msg.Reply = x.prefix + strconv.Itoa(index)
	if err := x.nc.PublishMsg(msg); errors.Is(err, nats.ErrReconnectBufExceeded) {
		return fmt.Errorf("%w: the connection to NATS is down", errNoAnswer)
	} else if err != nil {
		return fmt.Errorf("%w: %w", errNoAnswer, err)
	}
	return nil
}

// next returns the next answer, and the index that its request was sent with.
func (x *exchange) next(ctx context.Context) (index int, msg *nats.Msg, err error) {
	select {
	case msg = <-x.answers:
	default:
		x.timer.Reset(answerTimeout)
		select {
		case msg = <-x.answers:
		case <-x.timer.C:
			return 0, nil, errNoAnswer
		case <-ctx.Done():
			return 0, nil, context.Cause(ctx)
		}
	}
	if len(msg.Data) == 0 && msg.Header.Get("Status") == "503" {
		return 0, nil, fmt.Errorf("%w: a stream has no leader, or is gone", errNoAnswer)
	}
	index, err = strconv.Atoi(msg.Subject[len(x.prefix):])
	return index, msg, err
}

// roundTrips makes n requests, up to window at a time, and passes on each answer.
// The message that request returns is sent before request is called again.
func (p *pipe) roundTrips(ctx context.Context, n, window int, request func(i int) *nats.Msg, answer func(i int, data []byte) error) error {
	return p.exchangeAll(ctx, n, window, request, func(i int, msg *nats.Msg) error { return answer(i, msg.Data) })
}

// exchangeAll is roundTrips for answers whose headers matter.
func (p *pipe) exchangeAll(ctx context.Context, n, window int, request func(i int) *nats.Msg, answer func(i int, msg *nats.Msg) error) error {
	if n == 0 {
		return nil
	}
	x := p.open(min(n, window))
	defer x.end()
	answered := make([]bool, n)
	for sent, done := 0, 0; done < n; {
		// Refilling in bulk lets the requests share writes to the socket.
		for refill := sent-done <= window/2; refill && sent < n && sent-done < window; sent++ {
			if err := x.send(sent, request(sent)); err != nil {
				return err
			}
		}
		i, msg, err := x.next(ctx)
		if err != nil {
			return err
		}
		if i < 0 || i >= n || answered[i] {
			continue // two leaders may both answer during an election
		}
		answered[i] = true
		done++
		if err := answer(i, msg); err != nil {
			return err
		}
	}
	return nil
}
