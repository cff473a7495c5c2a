package client

import (
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/taskweir/taskweir/schema"
)

func TestSilenceIsAskedAboutLessAndLessOften(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		tr := newTracker()
		tr.stored(tr.follow(nil, []draft{{Submission: schema.Submission{ID: "quiet"}}}))
		var waits []time.Duration
		nextAsk := func() {
			_, sleep := tr.nextRound(0)
			time.Sleep(sleep) // on the bubble's clock
			if r, _ := tr.nextRound(0); r == nil || len(r.final) != 1 {
				t.Fatalf("after %v the round is %+v", sleep, r)
			}
			waits = append(waits, sleep/time.Second)
		}
		for range 6 {
			nextAsk()
		}
		tr.applyEvents([]*schema.Status{{ID: "quiet", State: schema.StateRunning}})
		nextAsk()
		if want := []time.Duration{2, 4, 8, 16, 30, 30, 2}; !slices.Equal(waits, want) {
			t.Errorf("waited %d seconds, want %d", waits, want)
		}

		tr.applyEvents([]*schema.Status{{ID: "quiet", State: schema.StateCompleted}})
		if r, _ := tr.nextRound(0); r != nil || tr.alarm != never {
			t.Errorf("with nothing pending the round is %+v, and the alarm %v", r, tr.alarm)
		}
	})
}

// "Missing" would otherwise fail a future whose publish is still on its way.
func TestATaskIsNotAskedAboutBeforeItsAck(t *testing.T) {
	t.Parallel()
	tr := newTracker()
	tr.follow(nil, []draft{{Submission: schema.Submission{ID: "unsent"}}})
	tr.pollAllNow()
	if r, _ := tr.nextRound(0); r != nil {
		t.Errorf("got the round %+v", r)
	}
}
