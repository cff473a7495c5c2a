package coordinator

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"math/rand/v2"
	"time"

	"github.com/taskweir/taskweir/broker/store"
	"github.com/taskweir/taskweir/coordinator/internal/throttle"
	"github.com/taskweir/taskweir/internal/protocol"
	"github.com/taskweir/taskweir/internal/record"
	"github.com/taskweir/taskweir/schema"
)

const maxCodeBytes = 32

// A report is what a worker says of one lease: an outcome, or else progress.
type report struct {
	lease
	outcome  *protocol.Outcome
	progress []byte
}

// storeReports writes what a session reports, and notes in follow what has to
// come after: the events, the freed slots, and the tickets of retries.
func (c *Coordinator) storeReports(ctx context.Context, session, worker string, reports []report, follow *followUp) error {
	if len(reports) == 0 {
		return nil
	}
	names, groups := byName(reports, func(r *report) record.Name { return r.ticket.Name })
	now := c.store.Now()
	changes, err := c.update(ctx, store.Advance, names, func(i int, current *record.Record) *record.Record {
		return applyReports(current, groups[i], worker, now)
	})
	if err != nil {
		return err
	}
	behind := false
	for i, change := range changes {
		if change.Written() {
			c.meter.countAttempts(change.Before, groups[i], now)
		}
		follow.add(ctx, change)
		for _, rep := range groups[i] {
			follow.addReport(ctx, session, worker, rep, change)
			behind = behind || change.After.OlderThan(rep.ticket)
		}
	}
	if !behind {
		return nil
	}
	return c.checkMoot(ctx, groups, names, worker)
}

// checkMoot makes sure that reports which found no record, or an older one than
// their tickets, were not judged by the word of a deposed stream leader.
func (c *Coordinator) checkMoot(ctx context.Context, groups [][]report, names []record.Name, worker string) error {
	records, err := c.store.ReadLinearizable(ctx, names)
	for i, r := range records {
		if applyReports(r, groups[i], worker, 0) != nil {
			return errors.New("JetStream gave an outdated record")
		}
	}
	return err
}

// applyReports returns what current becomes, or nil if no report counts. One
// counts only while its task is in the turn for which the lease was given.
func applyReports(current *record.Record, reports []report, worker string, now record.Time) (next *record.Record) {
	for _, rep := range reports {
		latest := cmp.Or(next, current)
		if !latest.Awaits(rep.ticket, rep.index) || !rep.changes(&latest.Tasks[rep.index]) {
			continue
		}
		if next == nil {
			next = current.Clone()
		}
		attempt := attemptOf(worker, rep.stamp)
		attempt.Finished = now
		rep.apply(next, attempt)
	}
	return next
}

func (rep *report) changes(task *record.Task) bool {
	return rep.endsAttempt() || rep.outcome == nil && !bytes.Equal(rep.progress, task.Progress.Data)
}

func (rep *report) endsAttempt() bool {
	o := rep.outcome
	return o != nil && (o.Result != nil || o.Error != nil || o.Again != nil || o.Move != nil && o.Move.Kind != "")
}

func (rep *report) apply(r *record.Record, attempt record.Attempt) {
	if rep.outcome == nil {
		r.Tasks[rep.index].Progress = record.Value{Data: rep.progress}
		return
	}
	outcome := *rep.outcome
	if cause := outcome.Error; cause != nil && (cause.Code == "" || len(cause.Code) > maxCodeBytes) {
		outcome.Error = new(*cause)
		outcome.Error.Code = schema.CodeHandlerError
	}
	switch {
	case r.Tasks[rep.index].Flow.Started() || outcome.Move != nil && outcome.Move.Kind != "":
		r.EndStep(rep.index, attempt, new(outcome), rand.Float64())
	case outcome.Error != nil && outcome.Permanent:
		r.Fail(rep.index, attempt, outcome.Error)
	case outcome.Error != nil:
		r.FailAttempt(rep.index, attempt, outcome.Error, rand.Float64())
	case outcome.Again != nil:
		r.Snooze(rep.index, attempt, time.Duration(*outcome.Again))
	default:
		r.Complete(rep.index, attempt, outcome.Result)
	}
}

// addReport notes what follows from one report, beyond what follows from its change.
func (f *followUp) addReport(ctx context.Context, session, worker string, rep report, change store.Change) {
	r := change.After
	task, pending := selection{r, record.Member(rep.index)}, r.Awaits(rep.ticket, rep.index)
	if rep.outcome == nil {
		if pending && change.Written() {
			f.events.announce(ctx, task, inAttempt(attemptOf(worker, rep.stamp)))
		}
		return
	}
	// An outcome that is stored already is being repeated, so the coordinator that
	// stored it may have died before it told anyone.
	if before := change.Before; before != nil && rep.index < len(before.Tasks) && rep.endsAttempt() {
		if t := &before.Tasks[rep.index]; t.State.Final() && t.State != record.Canceled && t.Last.Started == record.Time(rep.stamp) {
			f.events.announce(ctx, task, nowhere)
		}
	}
	if !rep.outcome.Running {
		f.release(throttle.Release{Session: session, Ticket: rep.ticketText, Stamp: rep.stamp, Members: rep.member(), Return: pending})
	}
}

// release frees a slot, together with the one before where it can.
func (f *followUp) release(release throttle.Release) {
	if n := len(f.step.Releases); n > 0 {
		last := &f.step.Releases[n-1]
		if last.Ticket == release.Ticket && last.Stamp == release.Stamp && last.Return == release.Return {
			last.Members |= release.Members
			return
		}
	}
	f.step.Releases = append(f.step.Releases, release)
}
