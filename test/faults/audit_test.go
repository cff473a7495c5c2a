//go:build unix

package faults

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/taskweir/taskweir/client"
	"github.com/taskweir/taskweir/internal/testbed"
	"github.com/taskweir/taskweir/schema"
	"github.com/taskweir/taskweir/test/faults/history"
)

// audit logs what a system without load says of its slots and its tasks.
func (s *system) audit(l *load) {
	s.auditSlots(l)
	if l.namespace == scratchNamespace {
		s.auditRetention(l)
	} else {
		s.auditTasks(l)
	}
	if _, err := l.client.Get(s.t.Context(), "never submitted"); !errors.Is(err, schema.ErrNotFound) {
		s.t.Errorf("an unknown id gave %v", err)
	}
}

func (s *system) auditSlots(l *load) {
	left := history.Event{Kind: history.Drained, Count: -1}
	within(testbed.Patience, func() bool {
		stats, err := l.client.Stats(s.t.Context())
		if left.Note = fmt.Sprintf("%+v %v", stats, err); err == nil {
			left.Count = stats.Running + stats.Queued + stats.Scheduled
		}
		return left.Count == 0
	})
	l.log.Add(left)
	for typ, limit := range l.namespace.limits() {
		l.fill(typ, limit)
	}
}

// auditRetention waits for retention to remove every task.
func (s *system) auditRetention(l *load) {
	var left history.Event
	within(testbed.Patience, func() bool {
		left = history.Event{Kind: history.Listed}
		for status, err := range l.client.List(s.t.Context(), client.Filter{}) {
			left.Count++
			left.Note = fmt.Sprintf("the last is %s, %s; error: %v", status.ID, status.State, err)
		}
		return left.Count == 0
	})
	l.log.Add(left)
}

// fill takes all the slots under a limit. The stats alone could hide one that has leaked.
func (l *load) fill(typ string, limit int) {
	j := l.newJob(cmp.Or(typ, "crowd"), "fill-"+typ, 0)
	defer j.close()
	defer time.AfterFunc(2*testbed.Patience, l.abandon).Stop()
	futures := j.submitGroup(lasting(limit+1, time.Hour))
	filled := history.Event{Kind: history.Filled, Type: typ}
	within(testbed.Patience, func() bool {
		stats, _ := l.client.Stats(l.ctx) // an error counts nothing
		filled.Count = stats.Types[j.def.Type()].Running
		return filled.Count >= limit || l.ctx.Err() != nil
	})
	l.log.Add(filled)
	j.cancel(j.id)
	j.awaitGroup(futures)
}

// auditTasks reads the status of every task from the list, which any replica may
// serve. It asks for the rest one by one: groups are not listed.
func (s *system) auditTasks(l *load) {
	listed, since := make(map[string]bool, len(l.ids)), history.Now()
	for status, err := range l.client.List(s.t.Context(), client.Filter{}) {
		if err != nil {
			s.t.Errorf("list the tasks: %v", err)
			break
		}
		listed[status.ID] = true
		s.log.Add(told(history.Audited, since, status.ID, status, nil))
	}
	ctx, cancel := context.WithTimeout(s.t.Context(), testbed.Patience)
	defer cancel()
	var gets errgroup.Group
	gets.SetLimit(16)
	for _, id := range l.ids {
		if !listed[id] {
			gets.Go(func() error {
				l.ask(ctx, history.Audited, id, l.client.Get)
				return nil
			})
		}
	}
	_ = gets.Wait() // they log their errors
}
