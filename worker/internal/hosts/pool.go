// Package hosts runs the processes that package pool decides on, and speaks both
// sides of the line protocol.
package hosts

import (
	"context"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/taskweir/taskweir/internal/protocol"
	"github.com/taskweir/taskweir/schema"
	"github.com/taskweir/taskweir/worker/host"
	"github.com/taskweir/taskweir/worker/internal/pool"
)

// Config configures a [Pool]. All fields but Namespace are required.
type Config struct {
	Conn      *nats.Conn
	Namespace schema.Namespace
	Slots     int
	Logger    *slog.Logger
	Tally     *Tally
	// Spec returns how to run the hosts of a type.
	Spec func(typ string) *Spec
	// Grace is how long a host gets to stop its task.
	Grace time.Duration
	// SetWarm is called whenever the set of warm hosts changes.
	SetWarm func([]protocol.Warm)
}

// A Pool holds the hosts of a worker. It is safe for concurrent use, and has no
// goroutine until it has a host.
type Pool struct {
	cfg     Config
	usage   usage
	life    context.Context
	end     context.CancelFunc
	running sync.WaitGroup

	mu          sync.Mutex // guards what follows
	machine     *pool.Machine
	supervisors map[*pool.Host]*supervisor
	waiting     map[*pool.Request]*Reservation
	warm        []protocol.Warm
	alarm       *time.Timer
}

// New returns a pool without hosts.
func New(cfg Config) *Pool {
	p := &Pool{
		cfg: cfg, machine: pool.New(cfg.Slots), usage: usage{nc: cfg.Conn, subject: protocol.UsageSubject(cfg.Namespace)},
		supervisors: map[*pool.Host]*supervisor{}, waiting: map[*pool.Request]*Reservation{},
	}
	p.life, p.end = context.WithCancel(context.Background())
	return p
}

// Close tears all hosts down, and returns when they are gone.
func (p *Pool) Close() {
	p.tell(func(m *pool.Machine, _ time.Time) { m.Close() })
	p.end()
	p.running.Wait()
}

// tell passes an event to the machine, and carries out what follows without blocking.
func (p *Pool) tell(event func(m *pool.Machine, now time.Time)) {
	p.mu.Lock()
	defer p.mu.Unlock()
	now := time.Now()
	event(p.machine, now)
	actions := p.machine.Next(now)
	for _, h := range actions.Start {
		t := &supervisor{pool: p, host: h, spec: p.cfg.Spec(h.Key.Type), retire: make(chan struct{})}
		p.supervisors[h] = t
		p.cfg.Tally.started()
		p.running.Go(t.run)
	}
	for _, h := range actions.Retire {
		close(p.supervisors[h].retire)
	}
	for _, r := range actions.Answered {
		p.waiting[r].supervisor = p.supervisors[r.Host]
		close(p.waiting[r].answered)
		delete(p.waiting, r)
	}
	if actions.Ask != nil {
		p.running.Go(func() { p.inquire(actions.Ask) })
	}
	if warm := p.machine.Warm(); !slices.Equal(warm, p.warm) {
		p.warm = warm
		p.cfg.SetWarm(warm)
	}
	p.setAlarm(actions.Wake)
}

func (p *Pool) setAlarm(at time.Time) {
	if p.alarm != nil {
		p.alarm.Stop()
	}
	if !at.IsZero() {
		p.alarm = time.AfterFunc(time.Until(at), func() { p.tell(func(*pool.Machine, time.Time) {}) })
	}
}

func (p *Pool) inquire(subjects []pool.Subject) {
	finished, err := p.usage.finished(p.life, subjects)
	if err != nil {
		p.cfg.Logger.Debug("cannot learn which hosts are still needed", "error", err)
	}
	p.tell(func(m *pool.Machine, now time.Time) { m.Learned(finished, now) })
}

// A Tally counts hosts. The zero value is ready, and safe for concurrent use.
type Tally struct {
	mu    sync.Mutex
	stats host.Stats
}

// Stats returns a copy of the counts.
func (t *Tally) Stats() host.Stats {
	t.mu.Lock()
	defer t.mu.Unlock()
	return host.Stats{Live: t.stats.Live, Ended: maps.Clone(t.stats.Ended)}
}

func (t *Tally) started() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.stats.Live++
}

func (t *Tally) ended(cause host.Cause) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.stats.Ended == nil {
		t.stats.Ended = map[host.Cause]int{}
	}
	t.stats.Live--
	t.stats.Ended[cause]++
}
