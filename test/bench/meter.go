package main

import (
	"context"
	"fmt"
	"sync/atomic"
	"time"
)

// A meter is the handler of Taskweir. It watches the limits from the inside.
type meter struct {
	setup                   setup
	calls, running          atomic.Int64
	runningByKey            [keys]atomic.Int64
	overLimit, overKeyLimit atomic.Bool
	// These are in nanoseconds, and kept only for tasks that take time.
	busy, firstStart, lastEnd atomic.Int64
}

func (m *meter) handle(_ context.Context, a args) (int, error) {
	m.calls.Add(1)
	if running := m.running.Add(1); m.setup.Limit > 0 && running > int64(m.setup.Limit) {
		m.overLimit.Store(true)
	}
	defer m.running.Add(-1)
	if m.setup.KeyLimit > 0 {
		ofKey := &m.runningByKey[keyOf(a.N)]
		if ofKey.Add(1) > int64(m.setup.KeyLimit) {
			m.overKeyLimit.Store(true)
		}
		defer ofKey.Add(-1)
	}
	if m.setup.Work > 0 {
		start := time.Now()
		m.firstStart.CompareAndSwap(0, start.UnixNano())
		time.Sleep(m.setup.Work)
		m.busy.Add(int64(time.Since(start)))
		m.lastEnd.Store(time.Now().UnixNano())
	}
	return a.answer(), nil
}

func (m *meter) figures() (sample, error) {
	switch s, calls := m.setup, int(m.calls.Load()); {
	case m.overLimit.Load():
		return nil, fmt.Errorf("more than %d handlers ran at once", s.Limit)
	case m.overKeyLimit.Load():
		return nil, fmt.Errorf("more than %d handlers of one key ran at once", s.KeyLimit)
	case calls < s.Tasks || calls > s.Tasks+s.Behind:
		return nil, fmt.Errorf("the handler ran %d times for %d tasks", calls, s.Tasks)
	case s.Work == 0:
		return nil, nil
	}
	offered := int64(m.setup.Limit) * (m.lastEnd.Load() - m.firstStart.Load())
	return sample{busy: 100 * float64(m.busy.Load()) / float64(offered)}, nil
}
