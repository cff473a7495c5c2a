package e2e

import (
	"bytes"
	"net"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/taskweir/taskweir/coordinator"
	"github.com/taskweir/taskweir/internal/protocol"
	"github.com/taskweir/taskweir/internal/testbed"
)

func TestLimitsHoldAcrossReplicas(t *testing.T) {
	t.Parallel()
	s := replicated(t, 3, coordinator.Config{MaxRunning: 5, MaxRunningType: map[string]int{"scarce": 2}})
	all, scarce := newMeter(), newMeter()
	work := all.around(lasting(3 * time.Millisecond))
	for range 3 {
		s.addWorker(4, handlers{"plenty": work, "scarce": scarce.around(work)})
	}

	s.submit(`[{"type": "plenty", "id": "p", "each": %s}, {"type": "scarce", "id": "s", "each": %[1]s}]`, numbers(100))
	wantResult(t, s.status("get", `{"id": "p", "wait": "1m"}`), numbers(100))
	wantResult(t, s.status("get", `{"id": "s", "wait": "1m"}`), numbers(100))
	all.expect(s, 200, 5)
	scarce.expect(s, 100, 2)
	s.awaitIdle()
}

// manyRounds would outlast a test if each had to wait for a heartbeat or a timer.
const manyRounds = 150

// Every round needs all six slots at once.
func TestLimitEqualToCapacityKeepsEverySlotBusy(t *testing.T) {
	t.Parallel()
	const limit = 6
	s := replicated(t, 3, coordinator.Config{MaxRunning: limit, Lease: never})
	p := s.newPuppet()
	for range 3 {
		s.addWorker(limit/3, handlers{"puppet": p.handle})
	}

	s.submit(`{"type": "puppet", "each": %s}`, numbers(limit*manyRounds))
	for range manyRounds {
		var running []*attempt
		for range limit {
			running = append(running, p.next())
		}
		for _, a := range running {
			a.complete("")
		}
	}
	s.awaitIdle()
}

// The two workers have no type in common, so each depends on the other's slot,
// whichever replica frees it.
func TestFreedSlotWakesAnotherWorker(t *testing.T) {
	t.Parallel()
	s := replicated(t, 3, coordinator.Config{MaxRunning: 1, Lease: never})
	p, types := s.newPuppet(), []string{"left", "right"}
	for _, typ := range types {
		s.addWorker(1, handlers{typ: p.handle})
	}

	s.submit(`{"type": "right", "id": "first"}`)
	holder := p.expect("first", 1)
	for i := range manyRounds {
		s.submit(`{"type": %q, "id": "%d"}`, types[i%2], i)
		s.awaitQueued(1)
		holder.complete("")
		holder = p.expect(strconv.Itoa(i), 1)
	}
}

func TestCoordinatorDiesBetweenSlotAndHandOver(t *testing.T) {
	t.Parallel()
	s := replicated(t, 0, coordinator.Config{MaxRunning: 1, Lease: shortLease})
	toNATS, toRedis := testbed.NewProxy(t, s.nats.Addr()), testbed.NewProxy(t, s.redis.Addr())
	died := make(chan struct{})
	wire := &tripwire{text: []byte("PUB " + protocol.PushSubject("", "")), trip: sync.OnceFunc(func() {
		toNATS.Cut()
		toRedis.Cut()
		close(died)
	})}
	cfg := s.config
	cfg.Redis = "redis://" + toRedis.Addr()
	victim, err := coordinator.New(s.ctx, testbed.Connect(t, toNATS.Addr(), nats.SetCustomDialer(wire)), cfg)
	s.check(err)
	testbed.Background(t, "victim coordinator", victim.Run)

	s.submit(`{"type": "puppet", "id": "a", "max_attempts": 1}`)
	s.awaitQueued(1)
	p := s.newPuppet()
	stopWorker := s.addWorker(1, handlers{"puppet": p.handle})
	receive(s, "the hand-over", died)

	s.addCoordinator()
	p.expect("a", 1).complete("done")
	wantResult(t, s.wait("a"), `"done"`)
	p.expectNoMore()
	stopWorker()
}

// A tripwire is a NATS dialer that calls trip just before text would be sent.
type tripwire struct {
	net.Conn
	text []byte
	trip func()
}

func (w *tripwire) Dial(network, address string) (net.Conn, error) {
	conn, err := net.Dial(network, address)
	if err != nil {
		return nil, err
	}
	return &tripwire{Conn: conn, text: w.text, trip: w.trip}, nil
}

func (w *tripwire) Write(p []byte) (int, error) {
	if bytes.Contains(p, w.text) {
		w.trip()
		return 0, net.ErrClosed
	}
	return w.Conn.Write(p)
}

func TestBatchLimit(t *testing.T) {
	t.Parallel()
	const limit, tasks = 3, 40
	s := single(t, coordinator.Config{MaxBatch: limit})
	pushes := s.listen(protocol.PushSubject("", "*"))
	s.submit(`{"type": "echo", "id": "g", "each": %s}`, numbers(tasks))
	s.awaitQueued(tasks)
	s.addWorker(tasks, handlers{"echo": echo})

	largest := 0
	for sent := 0; sent < tasks; {
		msg, err := pushes.NextMsgWithContext(s.ctx)
		s.check(err)
		size := len(decode[protocol.Push](s, msg.Data).Tasks)
		sent, largest = sent+size, max(largest, size)
	}
	if largest != limit {
		t.Errorf("the largest batch had %d tasks, want %d", largest, limit)
	}
}
