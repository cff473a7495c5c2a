package loop

import (
	"context"
	"sync"
	"time"
)

// An Alarm wakes one loop, which otherwise sleeps for ever. The zero value is unset.
type Alarm struct {
	mu    sync.Mutex
	bell  chan struct{}
	timer *time.Timer
	at    time.Time // when the timer fires; past or zero if it will not
}

// Within makes the loop start a round between now and d from now. A round that
// comes early must set the alarm again for whatever is not due yet.
func (a *Alarm) Within(d time.Duration) {
	a.mu.Lock()
	defer a.mu.Unlock()
	bell := a.channel()
	if d <= 0 {
		Signal(bell)
		return
	}
	now := time.Now()
	if a.at.After(now) && a.at.Sub(now) <= d {
		return
	}
	// A timer that is due but has not fired yet must not be put off.
	if a.timer != nil && a.timer.Stop() && !a.at.After(now) {
		Signal(bell)
	}
	a.at, a.timer = now.Add(d), time.AfterFunc(d, func() { Signal(bell) })
}

// Wait reports whether the alarm rang before ctx ended.
func (a *Alarm) Wait(ctx context.Context) bool {
	a.mu.Lock()
	bell := a.channel()
	a.mu.Unlock()
	select {
	case <-bell:
	case <-ctx.Done():
	}
	return ctx.Err() == nil
}

func (a *Alarm) channel() chan struct{} {
	if a.bell == nil {
		a.bell = make(chan struct{}, 1)
	}
	return a.bell
}

// Signal wakes the reader of a channel with room for one, and never blocks.
func Signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
