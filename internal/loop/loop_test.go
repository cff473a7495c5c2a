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

func TestAlarmRingsAtTheEarliestTimeAskedFor(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var alarm loop.Alarm
		start := time.Now()
		alarm.Within(time.Hour)
		alarm.Within(time.Second)
		alarm.Within(time.Minute)
		if !alarm.Wait(t.Context()) || time.Since(start) != time.Second {
			t.Errorf("the alarm rang after %v, want 1s", time.Since(start))
		}
	})
}

func TestAlarmKeepsOneRingForABusyLoop(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var alarm loop.Alarm
		for range 3 {
			alarm.Within(0)
		}
		ctx, cancel := context.WithTimeout(t.Context(), time.Hour)
		defer cancel()
		rounds := 0
		for alarm.Wait(ctx) {
			rounds++
		}
		if rounds != 1 {
			t.Errorf("the loop made %d rounds, want 1", rounds)
		}
	})
}

func TestPollSaysWhyItEnded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		stopped := make(chan struct{})
		close(stopped)
		broken := errors.New("broken")
		for name, c := range map[string]struct {
			shutdown   loop.Shutdown
			doneAt     int
			fail, want error
		}{
			"done at the third look":  {doneAt: 3},
			"done during a shutdown":  {shutdown: stopped, doneAt: 1},
			"the look fails":          {fail: broken, want: broken},
			"the coordinator stops":   {shutdown: stopped, want: loop.ErrStopping},
			"the request has no time": {want: context.DeadlineExceeded},
		} {
			ctx, cancel := context.WithTimeout(t.Context(), time.Second)
			looks := 0
			err := c.shutdown.Poll(ctx, func() (bool, error) {
				looks++
				return looks == c.doneAt, c.fail
			})
			cancel()
			if !errors.Is(err, c.want) || looks < c.doneAt {
				t.Errorf("%s: got %v after %d looks, want %v", name, err, looks, c.want)
			}
		}
	})
}

func TestTroubleIsRepeatedOnlyAfterAWhile(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var out bytes.Buffer
		log := &loop.Logger{Logger: slog.New(slog.NewTextHandler(&out, nil))}
		for range 2 {
			for range 10 {
				log.Trouble("first", errors.New("away"))
				log.Trouble("second", errors.New("away"))
				log.Trouble("harmless", nil)
				log.Trouble("harmless", fmt.Errorf("read: %w", context.Canceled))
			}
			loop.Sleep(t.Context(), time.Minute)
		}
		for message, want := range map[string]int{"first": 2, "second": 2, "harmless": 0} {
			if got := strings.Count(out.String(), message); got != want {
				t.Errorf("%q was logged %d times, want %d", message, got, want)
			}
		}
	})
}
