// Package roster keeps the list of worker sessions. The list is in JetStream, so leases can be
// renewed while Redis is down, and a rebuild knows which workers to wait for.
package roster

import (
	"context"
	"slices"
	"time"

	"github.com/taskweir/taskweir/broker/store"
	"github.com/taskweir/taskweir/internal/protocol"
	"github.com/taskweir/taskweir/internal/record"
)

// A Session is what the roster knows of one run of a worker.
type Session struct {
	Worker string `json:"worker"`
	// Seq is the sequence number of the last heartbeat.
	Seq uint64 `json:"seq"`
	// Lease is how long the session lasts, from when this entry was written.
	Lease time.Duration `json:"lease"`
	// Idle means that the worker will start no task until its next heartbeat is stored.
	Idle bool `json:"idle,omitzero"`
	// Ended means that the session is being removed, and cannot be renewed.
	Ended bool `json:"ended,omitzero"`

	// The remaining fields come from the last heartbeat, and are only for display.
	Types    []string          `json:"types,omitzero"`
	Labels   map[string]string `json:"labels,omitzero"`
	Priority int               `json:"priority,omitzero"`
	Capacity int               `json:"capacity,omitzero"`
	Holding  int               `json:"holding,omitzero"`
	Warm     []protocol.Warm   `json:"warm,omitzero"`
	Stuck    []protocol.Stuck  `json:"stuck,omitzero"`
}

// An Entry is a stored session. Its key is the session's name.
type Entry = store.Document[Session]

// A Roster is the sessions of a namespace.
type Roster struct {
	store.Collection[Session]
	now   func() record.Time
	stuck stuckCache
}

// New returns the roster that s holds.
func New(s *store.Store) *Roster {
	return &Roster{Collection: store.NewCollection[Session](s, "roster"), now: s.Now}
}

// Contains reports whether entries include the named session.
func Contains(entries []Entry, session string) bool {
	return slices.ContainsFunc(entries, func(e Entry) bool { return e.Key == session })
}

// LeaseLeft returns how long a session still lasts, by JetStream's clock.
func (r *Roster) LeaseLeft(e Entry) time.Duration {
	if e.Revision == 0 || e.Value.Ended {
		return 0
	}
	return e.Value.Lease - r.now().UTC().Sub(e.Written.UTC())
}

// Renew opens or renews the session of a heartbeat, and reports whether the session is alive. Only the
// reaper's write ends a session. So a late heartbeat keeps its slots if it is stored before that write.
func (r *Roster) Renew(ctx context.Context, s *protocol.Sync, lease time.Duration) (alive bool, err error) {
	beat, opening := s.Heartbeat, s.Heartbeat.Epoch == 0
	_, err = r.Update(ctx, s.Session, func(e *Entry) bool {
		alive = !e.Value.Ended && (opening || e.Revision != 0)
		if !alive || e.Revision != 0 && s.Seq <= e.Value.Seq {
			return false
		}
		promised := min(r.LeaseLeft(*e), e.Value.Lease) // another replica may give longer leases
		e.Value = Session{
			Worker: s.Worker, Seq: s.Seq, Lease: max(lease, promised), Idle: opening || beat.Idle,
			Types: beat.Types, Labels: beat.Labels, Priority: beat.Priority, Capacity: beat.Capacity, Holding: len(beat.Holding),
			Warm: beat.Warm, Stuck: beat.Stuck,
		}
		return true
	})
	return alive, err
}

// Leave removes the session of a worker that has stopped.
func (r *Roster) Leave(ctx context.Context, session string) error {
	e, err := r.Get(ctx, session)
	if err != nil {
		return err
	}
	return r.Delete(ctx, e)
}
