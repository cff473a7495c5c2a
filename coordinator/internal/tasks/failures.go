package tasks

import (
	"context"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"github.com/taskweir/taskweir/internal/loop"
	"github.com/taskweir/taskweir/internal/record"
)

// A replica logs up to maxFailureLines failures in each failureWindow.
const (
	maxFailureLines = 20
	failureWindow   = 10 * time.Second
)

// A failureLog bounds the rate of the lines about failed tasks, and counts those that it leaves out.
type failureLog struct {
	mu      sync.Mutex
	ends    time.Time // when the window does
	lines   int
	omitted int
	alarm   loop.Alarm
}

// admit returns how many of n lines to log.
func (l *failureLog) admit(n int, now time.Time) int {
	l.mu.Lock()
	defer l.mu.Unlock()
	if !now.Before(l.ends) {
		l.ends, l.lines = now.Add(failureWindow), 0
	}
	admitted := min(n, maxFailureLines-l.lines)
	if admitted < n && l.omitted == 0 {
		l.alarm.Within(l.ends.Sub(now))
	}
	l.lines, l.omitted = l.lines+admitted, l.omitted+n-admitted
	return admitted
}

func (l *failureLog) takeOmitted() (n int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	n, l.omitted = l.omitted, 0
	return n
}

// LogOmitted logs how many failures got no line: at the end of their window, and when ctx ends.
func (wr *Writer) LogOmitted(ctx context.Context) {
	for running := true; running; {
		running = wr.failures.alarm.Wait(ctx)
		if n := wr.failures.takeOmitted(); n > 0 {
			wr.Log.Warn("more tasks failed or were suspended than are logged; list them by state", "omitted", n)
		}
	}
}

// logFailures logs the moved tasks that have failed for good or are suspended. A node that failed
// because of another gets no line.
func (wr *Writer) logFailures(ctx context.Context, moved record.Selection) {
	r := moved.Record
	failed := moved.Members & (r.In(record.Failed) | r.Suspended())
	if failed == 0 || !r.HasTasks() || r.Derived {
		return
	}
	now := wr.Store.Now()
	var logged record.Members
	room := wr.failures.admit(failed.Len(), time.Now())
	for index := range failed.Indexes() {
		if logged.Len() < room {
			logged |= record.Member(index)
		}
	}
	err := wr.Store.Visit(ctx, r, logged, record.StatusPart, func(r *record.Record, index int) {
		status, message := r.Status(index, now, record.Attempt{}), "a task failed"
		fields := []slog.Attr{slog.String("id", status.ID), slog.String("type", status.Type), slog.Int("attempt", status.Attempt)}
		if !status.State.Final() {
			message = "a flow is suspended until it is retried"
		}
		for _, field := range []slog.Attr{slog.String("step", status.Step), slog.String("job", status.Job), slog.String("worker", status.Worker)} {
			if field.Value.String() != "" {
				fields = append(fields, field)
			}
		}
		fields = append(fields, slog.String("code", string(status.Error.Code)), slog.String("error", fmt.Sprintf("%.300s", status.Error.Message)))
		wr.Log.LogAttrs(ctx, slog.LevelWarn, message, fields...)
	})
	wr.Log.Trouble("cannot read the error of a failed task", err)
}
