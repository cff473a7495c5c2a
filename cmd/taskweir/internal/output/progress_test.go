package output

import (
	"context"
	"regexp"
	"sync"
	"testing"
	"time"
)

// A screen passes on what is drawn, and drops it if nobody looks.
type screen chan string

func (s screen) Write(p []byte) (int, error) {
	select {
	case s <- string(p):
	default:
	}
	return len(p), nil
}

func TestProgressShowsFailuresRateAndTimeLeft(t *testing.T) {
	t.Parallel()
	var progress Progress
	progress.SetTotal(10)
	for i := range 4 {
		_ = progress.Count(i == 0, true, func() error { return nil })
	}
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	drawn := make(screen, 64)
	var running sync.WaitGroup
	defer running.Wait()
	defer cancel()
	running.Go(func() { progress.Run(ctx, drawn) })

	want := regexp.MustCompile(`1 failed +40%.*4/10, \d+ tasks/.*\[\w+:\w+\]`)
	for line := ""; !want.MatchString(line); {
		select {
		case line = <-drawn:
		case <-ctx.Done():
			t.Fatalf("the bar is %q", line)
		}
	}
}
