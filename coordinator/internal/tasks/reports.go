package tasks

import (
	"bytes"
	"cmp"
	"context"
	"iter"
	"math/rand/v2"
	"time"

	"github.com/taskweir/taskweir/broker/store"
	"github.com/taskweir/taskweir/coordinator/internal/lease"
	"github.com/taskweir/taskweir/coordinator/internal/metrics"
	"github.com/taskweir/taskweir/coordinator/internal/throttle"
	"github.com/taskweir/taskweir/internal/protocol"
	"github.com/taskweir/taskweir/internal/record"
	"github.com/taskweir/taskweir/schema"
)

const (
	maxCodeBytes = 32
	// maxStandby is the longest wait on standby that a worker is believed.
	maxStandby = time.Minute
)

// A Report is a worker's message about one lease: an outcome or, if Outcome is nil, progress.
type Report struct {
	lease.Token
	Outcome  *protocol.Outcome
	Progress []byte
}

// StoreReports writes a session's reports. It adds the remaining work to follow: the events, the
// slots to free, and the tickets of retries.
func (wr *Writer) StoreReports(ctx context.Context, session, worker string, reports []Report, follow *FollowUp) error {
	if len(reports) == 0 {
		return nil
	}
	names, groups := record.ByName(reports, func(r *Report) record.Name { return r.Ticket.Name })
	now := wr.Store.Now()
	changes, err := wr.Update(ctx, store.Advance, names, func(i int, current *record.Record) *record.Record {
		return applyReports(current, groups[i], worker, now)
	})
	if err != nil {
		return err
	}
	for i, change := range changes {
		if change.Written() {
			wr.Meter.CountAttempts(change.Before, endedAttempts(change.Before, groups[i], now))
			wr.scatter.note(change, now)
		}
		follow.Add(ctx, change)
		for _, rep := range groups[i] {
			follow.addReport(ctx, session, worker, rep, change)
		}
	}
	return nil
}

// endedAttempts yields the attempts that the reports end. before is the record without the reports.
func endedAttempts(before *record.Record, reports []Report, now record.Time) iter.Seq[metrics.Attempt] {
	return func(yield func(metrics.Attempt) bool) {
		for i := range reports {
			rep := &reports[i]
			if rep.endsAttempt() && before.Awaits(rep.Ticket, rep.Index) &&
				!yield(metrics.Attempt{Index: rep.Index, Started: rep.started(), Ended: now, Error: rep.Outcome.Error}) {
				return
			}
		}
	}
}

// applyReports returns the new version of current, or nil if no report applies. A report applies
// only while its task is in the generation for which the lease was given.
func applyReports(current *record.Record, reports []Report, worker string, now record.Time) (next *record.Record) {
	for _, rep := range reports {
		latest := cmp.Or(next, current)
		if !latest.Awaits(rep.Ticket, rep.Index) || !rep.changes(&latest.Tasks[rep.Index]) {
			continue
		}
		if next == nil {
			next = current.Clone()
		}
		rep.apply(next, record.Attempt{Worker: worker, Started: rep.started(), Finished: now})
	}
	return next
}

// started returns when the attempt began: when it was granted, or after its wait on standby.
func (rep *Report) started() record.Time {
	if rep.Outcome == nil {
		return record.Time(rep.Stamp)
	}
	return record.Time(rep.Stamp) + record.Time(min(max(rep.Outcome.WaitedMicros, 0), maxStandby.Microseconds()))
}

func (rep *Report) changes(task *record.Task) bool {
	return rep.endsAttempt() || rep.Outcome == nil && !bytes.Equal(rep.Progress, task.Progress.Data)
}

func (rep *Report) endsAttempt() bool {
	o := rep.Outcome
	return o != nil && (o.Result != nil || o.Error != nil || o.Again != nil || o.Move != nil && o.Move.Kind != "")
}

func (rep *Report) apply(r *record.Record, attempt record.Attempt) {
	if rep.Outcome == nil {
		r.Tasks[rep.Index].Progress = record.Value{Data: rep.Progress}
		return
	}
	outcome := *rep.Outcome
	if cause := outcome.Error; cause != nil && (cause.Code == "" || len(cause.Code) > maxCodeBytes) {
		outcome.Error = new(*cause)
		outcome.Error.Code = schema.CodeHandlerError
	}
	switch {
	case r.Tasks[rep.Index].Flow.Started() || outcome.Move != nil && outcome.Move.Kind != "":
		r.EndStep(rep.Index, attempt, new(outcome), rand.Float64())
	case outcome.Error != nil && outcome.Permanent:
		r.Fail(rep.Index, attempt, outcome.Error)
	case outcome.Error != nil:
		r.FailAttempt(rep.Index, attempt, outcome.Error, rand.Float64())
	case outcome.Again != nil:
		r.Snooze(rep.Index, attempt, time.Duration(*outcome.Again))
	default:
		r.Complete(rep.Index, attempt, outcome.Result)
	}
}

// addReport adds the follow-up of one report, apart from the follow-up of the record's change.
func (f *FollowUp) addReport(ctx context.Context, session, worker string, rep Report, change store.Change) {
	r := change.After
	task, pending := r.Select(record.Member(rep.Index)), r.Awaits(rep.Ticket, rep.Index)
	if rep.Outcome == nil {
		if pending && change.Written() {
			f.statuses.Announce(ctx, task, lease.RunningIn(lease.AttemptOf(worker, rep.Stamp)))
		}
		return
	}
	// If the outcome is already stored, the worker is repeating it. Announce it again, because the
	// coordinator that stored it may have died before it sent the event.
	if before := change.Before; before != nil && rep.Index < len(before.Tasks) && rep.endsAttempt() {
		if t := &before.Tasks[rep.Index]; t.State.Final() && t.State != record.Canceled && t.Last.Started == rep.started() {
			f.statuses.Announce(ctx, task, lease.NotRunning)
		}
	}
	if !rep.Outcome.Running {
		f.release(throttle.Release{Session: session, Ticket: rep.TicketText, Stamp: rep.Stamp, Members: rep.Member(), Return: pending})
	}
}

// release frees a slot. It merges the release into the previous one where it can.
func (f *FollowUp) release(release throttle.Release) {
	if n := len(f.Step.Releases); n > 0 {
		last := &f.Step.Releases[n-1]
		if last.Ticket == release.Ticket && last.Stamp == release.Stamp && last.Return == release.Return {
			last.Members |= release.Members
			return
		}
	}
	f.Step.Releases = append(f.Step.Releases, release)
}
