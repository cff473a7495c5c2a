package loop_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/taskweir/taskweir/internal/loop"
)

var (
	errPrivate = errors.New("dial 10.1.2.3")
	errFull    = fmt.Errorf("step: %w", &loop.Cause{Code: "redis_full", Message: "Redis is full", Err: errPrivate})
)

// A health is a Logger on a fake clock.
type health struct {
	*loop.Logger
	t   *testing.T
	out *bytes.Buffer
}

func withHealth(t *testing.T, test func(h health)) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		out := new(bytes.Buffer)
		test(health{&loop.Logger{Logger: slog.New(slog.NewTextHandler(out, nil))}, t, out})
	})
}

// fail reports err for each of the parts, four times a second.
func (h health) fail(span time.Duration, err error, parts ...loop.Part) {
	for end := time.Now().Add(span); time.Now().Before(end); time.Sleep(time.Second / 4) {
		for _, part := range parts {
			h.Report(part, err)
		}
	}
}

func (h health) wantStalls(want string) {
	h.t.Helper()
	var got []string
	for _, stall := range h.Stalls() {
		got = append(got, stall.Part+":"+stall.Cause)
	}
	if strings.Join(got, " ") != want {
		h.t.Errorf("the stalls are %q, want %q", got, want)
	}
}

func (h health) wantLines(message string, want int) {
	h.t.Helper()
	if got := strings.Count(h.out.String(), `msg="`+message+`"`); got != want {
		h.t.Errorf("%q was logged %d times, want %d", message, got, want)
	}
}

func TestOnlyFailuresThatGoOnAreAStall(t *testing.T) {
	withHealth(t, func(h health) {
		h.fail(time.Minute, context.Canceled, loop.Sweep)
		start := time.Now()
		h.fail(time.Second, errPrivate, loop.Throttle)
		time.Sleep(5 * time.Second)
		h.wantStalls("")

		h.fail(time.Second, errFull, loop.Throttle)
		h.wantStalls("throttle:redis_full")
		if stall, blocked := h.Blocker(); !blocked || !stall.Since.Equal(start) || stall.Message != loop.Throttle.Stalled+": Redis is full" {
			t.Errorf("the blocker is %+v", stall)
		}
		h.Report(loop.Throttle, nil)
		h.wantStalls("")
	})
}

func TestAStallShowsNoPrivateErrorAndLapses(t *testing.T) {
	withHealth(t, func(h health) {
		h.fail(5*time.Second, errPrivate, loop.Sweep)
		if _, blocked := h.Blocker(); blocked || strings.Contains(h.Stalls()[0].Message, "10.1") || !strings.Contains(h.out.String(), "10.1") {
			t.Errorf("blocked is %v, with the stalls %v and the log %s", blocked, h.Stalls(), h.out)
		}
		time.Sleep(time.Minute)
		h.wantStalls("")
	})
}

func TestAnIdlePartDoesNotOutlastTheStallThatExplainsIt(t *testing.T) {
	withHealth(t, func(h health) {
		h.fail(5*time.Second, errPrivate, loop.Intake, loop.Outcomes, loop.Streams)
		h.wantStalls("streams:error outcomes:error intake:error")
		h.Report(loop.Streams, nil)
		h.wantStalls("")
		h.fail(5*time.Second, errPrivate, loop.Intake)
		h.wantStalls("intake:error")
	})
}

func TestEachStallIsLoggedOnce(t *testing.T) {
	withHealth(t, func(h health) {
		for range 2 { // the second must not hide behind the line that says that the first is over
			h.fail(time.Minute, errFull, loop.Throttle)
			h.Report(loop.Throttle, nil)
		}
		h.wantLines(loop.Throttle.Stalled, 2)
		h.wantLines(loop.Throttle.Recovered, 2)

		h.fail(20*time.Minute, errFull, loop.Intake)
		h.wantLines(loop.Intake.Stalled, 2) // with one reminder
	})
}

func TestAPartThatFlapsIsLoggedOnce(t *testing.T) {
	withHealth(t, func(h health) {
		for range 500 {
			h.fail(time.Second, errPrivate, loop.Delivery)
			h.Report(loop.Delivery, nil)
		}
		h.wantLines(loop.Delivery.Stalled, 1)
		h.wantLines(loop.Delivery.Recovered, 1)
	})
}
