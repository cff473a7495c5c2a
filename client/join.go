package client

import (
	"context"
	"runtime"
	"slices"
	"sync"
	"time"

	"github.com/taskweir/taskweir/schema"
)

const (
	// maxJoinedBytes is the size up to which a submission shares a message with those of other calls.
	maxJoinedBytes = 16 << 10
	// maxJoinWait keeps a slow or lost publish from holding up the calls behind it.
	maxJoinWait = 10 * time.Millisecond
)

// A joiner lets concurrent calls share a publish. While no publish is in flight, a call sends its
// submission at once. The calls that come meanwhile gather, and are sent together when the
// answer is in. Each call still has its own context and its own retries.
type joiner struct {
	// publish makes one try. It asks for the message at the last moment.
	publish func(context.Context, func() outgoing) (sequence uint64, err error)
	// life is the context of shared publishes, which no single call may cancel.
	life context.Context

	mu        sync.Mutex
	busy      bool // the latest publish is unanswered
	gathering *gathering
}

// A gathering is the submissions that will share one publish.
type gathering struct {
	parcels []*parcel
	bytes   int
	named   map[string]bool
	timer   *time.Timer
	sent    bool

	done     chan struct{} // closed when the fields below are set
	sequence uint64
	err      error
}

// A parcel is the submission of one call.
type parcel struct {
	alone outgoing
	// text is the submission as an element of a shared array.
	text []byte
	// id is set if the caller chose it.
	id string
}

// send makes one try to publish p, in a message of up to limit bytes.
func (j *joiner) send(ctx context.Context, p *parcel, limit int) (sequence uint64, err error) {
	j.mu.Lock()
	if !j.busy {
		j.busy = true
		j.mu.Unlock()
		defer j.passOn()
		return j.publish(ctx, func() outgoing { return p.alone })
	}
	g := j.gather(p, limit)
	j.mu.Unlock()

	select {
	case <-g.done:
		return g.sequence, g.err
	case <-ctx.Done():
		j.withdraw(g, p)
		return 0, schema.Errorf(schema.CodeUnavailable, "no answer on %s in time", p.alone.subject)
	}
}

// gather adds p to the current gathering, or to a new one if it does not fit. Two submissions of one
// id never fit together, because a receipt tells them apart by their messages.
func (j *joiner) gather(p *parcel, limit int) *gathering {
	g := j.gathering
	if g != nil && (len(g.parcels) == maxMessageTasks || g.bytes+len(p.text)+len(",") > limit || g.named[p.id]) {
		go j.deliver(g)
		g = nil
	}
	if g == nil {
		g = &gathering{bytes: len("["), named: map[string]bool{}, done: make(chan struct{})}
		g.timer = time.AfterFunc(maxJoinWait, func() { j.overdue(g) })
		j.gathering = g
	}
	g.parcels, g.bytes = append(g.parcels, p), g.bytes+len(p.text)+len(",")
	if p.id != "" {
		g.named[p.id] = true
	}
	return g
}

// withdraw keeps p from being sent, unless it is too late for that.
func (j *joiner) withdraw(g *gathering, p *parcel) {
	j.mu.Lock()
	defer j.mu.Unlock()
	if !g.sent {
		g.parcels = slices.DeleteFunc(g.parcels, func(other *parcel) bool { return other == p })
	}
}

func (j *joiner) overdue(g *gathering) {
	j.mu.Lock()
	waits := j.gathering == g
	if waits {
		j.gathering = nil
	}
	j.mu.Unlock()
	if waits {
		j.deliver(g)
	}
}

// passOn is called when the latest publish is answered. It sends what has gathered.
func (j *joiner) passOn() {
	if g := j.take(); g != nil {
		go func() {
			for ; g != nil; g = j.take() {
				j.deliver(g)
				runtime.Gosched() // the calls that were just answered often submit again
			}
		}()
	}
}

func (j *joiner) take() (g *gathering) {
	j.mu.Lock()
	defer j.mu.Unlock()
	g, j.gathering = j.gathering, nil
	j.busy = g != nil
	return g
}

// deliver publishes a gathering that takes no more parcels.
func (j *joiner) deliver(g *gathering) {
	defer close(g.done)
	g.timer.Stop()
	g.sequence, g.err = j.publish(j.life, func() outgoing { return j.seal(g) })
}

// seal returns the message of a gathering. It has no body if all parcels were withdrawn.
func (j *joiner) seal(g *gathering) (shared outgoing) {
	j.mu.Lock()
	g.sent = true
	j.mu.Unlock()
	if len(g.parcels) == 0 {
		return shared
	}
	shared = g.parcels[0].alone
	shared.traceparent, shared.fresh = "", len(g.named) == 0
	shared.body = make([]byte, 0, g.bytes)
	for _, p := range g.parcels {
		shared.body = append(append(shared.body, ','), p.text...)
	}
	shared.body = append(shared.body, ']')
	shared.body[0] = '['
	return shared
}
