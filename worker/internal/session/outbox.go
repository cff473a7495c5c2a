package session

import (
	"slices"
	"time"

	"github.com/taskweir/taskweir/internal/codec"
	"github.com/taskweir/taskweir/internal/protocol"
)

const (
	// progressInterval spaces the Syncs that carry progress.
	progressInterval = 100 * time.Millisecond

	// These sizes are upper bounds, so that a Sync is encoded only once.
	envelopeBytes = 2 << 10 // a Sync without its lists
	itemBytes     = 128     // an outcome or a report without its lease and value
)

// An outbox holds what no coordinator has acknowledged yet.
type outbox struct {
	entries []entry
	// acked counts the entries that have left. Every Sync carries a prefix of the
	// rest, so one number says what its reply acknowledges.
	acked uint64
	// sent counts the entries that have been in a Sync, those that have left included.
	sent uint64
	// crowdedOut says that the first entry did not fit beside the last heartbeat.
	crowdedOut bool

	progress   map[*Attempt]struct{} // attempts with a report to send
	progressAt time.Time             // when reports may next be sent
}

type entry struct {
	outcome protocol.Outcome
	// progress is the last report of the attempt. It travels with the outcome, as a
	// report that came after that would not count.
	progress []byte
	session  *session
	size     int
	// vacancy is the type of the handler that has returned, while its slot is empty.
	vacancy string
}

func (o *outbox) add(a *Attempt, outcome protocol.Outcome) {
	delete(o.progress, a)
	outcome.Lease, outcome.WaitedMicros = a.Task.Lease, a.waited.Microseconds()
	size := itemBytes + textBytes(outcome.Lease) + len(outcome.Result)
	if outcome.Error != nil || outcome.Move != nil {
		encoded, _ := codec.Marshal(protocol.Outcome{Error: outcome.Error, Move: outcome.Move}) // the owner has checked that they encode
		size += len(encoded)
	}
	e := entry{outcome: outcome, session: a.session, size: size}
	if a.progress != nil && !a.settled {
		e.progress = a.progress
		e.size += progressBytes(a)
	}
	o.entries = append(o.entries, e)
}

// noteVacancy says that the last entry gives back a slot of that type.
func (o *outbox) noteVacancy(typ string) { o.entries[len(o.entries)-1].vacancy = typ }

// unsent returns the entries that no coordinator can have seen.
func (o *outbox) unsent() []entry { return o.entries[o.sent-o.acked:] }

// passSlot names the standby that starts in the entry's slot.
func (e *entry) passSlot(to *Attempt) {
	e.outcome.Next, e.vacancy = to.Task.Lease, ""
	e.size += textBytes(to.Task.Lease)
}

func progressBytes(a *Attempt) int {
	return itemBytes + textBytes(a.Task.Lease) + len(a.progress)
}

func (o *outbox) ack(upTo uint64) {
	if upTo > o.acked {
		o.entries = slices.Delete(o.entries, 0, int(upTo-o.acked))
		o.acked = upTo
	}
}

// fill adds as many outcomes to sync as fit. It returns the bytes left.
func (o *outbox) fill(sync *protocol.Sync, current *session) (room int) {
	room = protocol.MaxMessageBytes - envelopeBytes
	beat := sync.Heartbeat
	if beat != nil {
		room -= textBytes(beat.Types...) + textBytes(beat.Holding...)
		for name, value := range beat.Labels {
			room -= textBytes(name, value)
		}
		for _, warm := range beat.Warm {
			room -= len(`{"type":"env":}`) + textBytes(warm.Type, warm.Env)
		}
		for _, stuck := range beat.Stuck {
			room -= itemBytes + textBytes(stuck.ID, stuck.Type, stuck.Key)
		}
		for _, e := range o.entries {
			room -= textBytes(e.outcome.Lease) // in case it has to be listed as held
		}
	}
	sync.Outcomes = make([]protocol.Outcome, 0, len(o.entries))
	for _, e := range o.entries {
		if e.size > room {
			break
		}
		room -= e.size
		sync.Outcomes = append(sync.Outcomes, e.outcome)
		if e.progress != nil {
			sync.Progress = append(sync.Progress, protocol.Progress{Lease: e.outcome.Lease, Value: e.progress})
		}
	}
	if beat != nil {
		for _, e := range o.entries[len(sync.Outcomes):] {
			if e.session == current && !e.outcome.Running {
				beat.Holding = append(beat.Holding, e.outcome.Lease)
			}
		}
	}
	o.sent = max(o.sent, o.acked+uint64(len(sync.Outcomes)))
	o.crowdedOut = len(sync.Outcomes) == 0 && len(o.entries) > 0
	if len(sync.Outcomes) == 0 {
		sync.Outcomes = nil
	}
	return room
}

// fillProgress adds the reports that are due and fit, and returns their attempts.
func (o *outbox) fillProgress(sync *protocol.Sync, room int, now time.Time) (reporters []*Attempt) {
	if len(o.progress) == 0 || now.Before(o.progressAt) {
		return nil
	}
	o.progressAt = now.Add(progressInterval)
	for a := range o.progress {
		if room -= progressBytes(a); room < 0 {
			break
		}
		sync.Progress = append(sync.Progress, protocol.Progress{Lease: a.Task.Lease, Value: a.progress})
		reporters = append(reporters, a)
		delete(o.progress, a)
	}
	return reporters
}

// textBytes returns the most that the texts take as strings in a JSON array.
func textBytes(texts ...string) (n int) {
	for _, text := range texts {
		n += len(text) + len(`"",`)
		for i := range len(text) {
			if c := text[i]; c < ' ' || c == '"' || c == '\\' {
				n += len(`u0000`)
			}
		}
	}
	return n
}
