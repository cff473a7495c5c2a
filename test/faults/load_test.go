//go:build unix

package faults

import (
	"context"
	"encoding/json"
	"fmt"
	"math"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/taskweir/taskweir/client"
	"github.com/taskweir/taskweir/internal/testbed"
	"github.com/taskweir/taskweir/schema"
	"github.com/taskweir/taskweir/test/faults/history"
)

// A kind is one part of the load. Each is a file that calls addKind.
type kind struct {
	// name is the type of its tasks, and limit the limit on that, if any. A kind whose
	// name starts with "scratch" runs in that namespace.
	name  string
	limit int
	// perKey is the limit on each of its keys, if any.
	perKey int
	// A job starts at this interval at the full pace, unless most are under way.
	every time.Duration
	most  int
	// steady keeps it at the full pace in a lighter run.
	steady bool
	// run submits tasks and returns when they have ended.
	run func(*job)
}

var kinds []kind

func addKind(k kind) { kinds = append(kinds, k) }

// A load is the clients of one namespace.
type load struct {
	namespace namespace
	ctx       context.Context
	log       *history.Log
	client    *client.Client
	acked     atomic.Int64 // tasks

	stopStarting, abandon context.CancelFunc
	running               sync.WaitGroup

	mu   sync.Mutex
	open map[*job]struct{}
	// newestResult is when the newest task that has completed was sent.
	newestResult history.Time
	// ids holds all that were acknowledged.
	ids []string
}

func startLoad(s *system, ns namespace, seed uint64, pace float64) *load {
	// The prefix lets the load overhear its client's events, and nobody else's.
	inboxPrefix := "_INBOX.load-" + string(ns)
	nc := testbed.Connect(s.t, s.clientLink.urls(), nats.CustomInboxPrefix(inboxPrefix), nats.Timeout(3*time.Second))
	c, err := client.New(nc, client.Config{Namespace: ns.name()})
	if err != nil {
		s.t.Fatal(err)
	}
	s.t.Cleanup(c.Close)
	l := &load{namespace: ns, log: ns.logIn(s.log), client: c, open: map[*job]struct{}{}}
	if _, err := nc.Subscribe(inboxPrefix+".*", l.overhear); err != nil {
		s.t.Fatal(err)
	}
	var starting context.Context
	l.ctx, l.abandon = context.WithCancel(s.t.Context())
	starting, l.stopStarting = context.WithCancel(l.ctx)
	s.t.Cleanup(l.running.Wait)
	for i, k := range ns.kinds() {
		if !k.steady {
			k.every, k.most = time.Duration(float64(k.every)/pace), int(math.Ceil(float64(k.most)*pace))
		}
		l.running.Go(func() { l.startJobs(starting, k, rand.New(rand.NewPCG(seed, uint64(i+1)))) })
	}
	return l
}

func (l *load) startJobs(ctx context.Context, k kind, rng *rand.Rand) {
	room := make(chan struct{}, k.most)
	for n, ticks := 0, time.Tick(k.every); ; n++ {
		select {
		case room <- struct{}{}:
		case <-ctx.Done():
			return
		}
		j := l.newJob(k.name, fmt.Sprint(k.name, "-", n), rng.Uint64())
		l.running.Go(func() {
			defer func() { <-room }()
			defer j.close()
			k.run(j)
		})
		select {
		case <-ticks:
		case <-ctx.Done():
			return
		}
	}
}

// overhear logs every final event. A future shows only the first.
func (l *load) overhear(msg *nats.Msg) {
	var statuses []schema.Status
	if err := json.Unmarshal(msg.Data, &statuses); err != nil {
		panic(err)
	}
	var events []history.Event
	for _, status := range statuses {
		if status.State.Final() {
			events = append(events, told(history.Heard, 0, status.ID, status, nil))
		}
	}
	l.log.Add(events...)
}

// movedPast reports whether a task sent after t has completed, and all older jobs have ended.
func (l *load) movedPast(t history.Time) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	for j := range l.open {
		if j.began <= t {
			return false
		}
	}
	return l.newestResult > t
}

// finish starts no more jobs, and gives up on those that do not end.
func (l *load) finish() {
	l.stopStarting()
	defer time.AfterFunc(testbed.Patience, l.abandon).Stop()
	l.running.Wait()
}
