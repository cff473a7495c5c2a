package metrics

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"time"

	"github.com/taskweir/taskweir/coordinator/internal/throttle"
	"github.com/taskweir/taskweir/internal/record"
	"github.com/taskweir/taskweir/internal/series"
	"github.com/taskweir/taskweir/schema"
)

// A survey is the state of the whole namespace, and is the same on every replica. Its cost grows
// with the number of types, not with the number of tasks or keys.
type survey struct {
	throttle.Stats
	limits schema.Limits
	// labeled lists the types that get a label. The rest are added up.
	labeled, rest []string
	// oldest tells how long the task at the front of each labeled type has been queued.
	oldest map[string]time.Duration
}

func (c *Collector) survey(ctx context.Context) (s survey, err error) {
	if s.Stats, err = c.Dispatcher.Stats(ctx); err != nil {
		return s, err
	}
	if s.limits, err = c.Dispatcher.Limits(ctx); err != nil {
		return s, err
	}
	for typ := range s.limits.Types {
		if _, inUse := s.Types[typ]; !inUse {
			s.Types[typ] = throttle.TypeStats{}
		}
	}
	types := slices.SortedFunc(maps.Keys(s.Types), s.compare)
	n := min(len(types), series.MaxTypes)
	s.labeled, s.rest = types[:n], types[n:]
	s.oldest, err = c.agesOfOldest(ctx, s.labeled, s.Oldest)
	return s, err
}

// compare sorts the types that have workers or limits first, and then by the number of tasks. So
// invented types cannot take the labels of types that matter.
func (s *survey) compare(a, b string) int {
	weigh := func(typ string) (known, tasks int) {
		n := s.Types[typ]
		if _, limited := s.limits.Types[typ]; limited || n.Workers > 0 {
			known = 1
		}
		return known, n.Queued + n.Scheduled + n.Running
	}
	knownA, tasksA := weigh(a)
	knownB, tasksB := weigh(b)
	return cmp.Or(knownB-knownA, tasksB-tasksA, cmp.Compare(a, b))
}

// agesOfOldest reads the record of each type's oldest ticket.
func (c *Collector) agesOfOldest(ctx context.Context, types []string, oldest map[string]string) (map[string]time.Duration, error) {
	var tickets []record.Ticket
	var names []record.Name
	for _, typ := range types {
		if ticket, ok := record.ParseTicket(oldest[typ]); ok {
			tickets, names = append(tickets, ticket), append(names, ticket.Name)
		}
	}
	records, err := c.Store.ReadCached(ctx, names, func(i int, r *record.Record, cached bool) bool { return !cached || r.Pending(tickets[i]) != 0 })
	if err != nil {
		return nil, err
	}
	ages, now := map[string]time.Duration{}, c.Store.Now()
	for i, r := range records {
		for index := range r.Pending(tickets[i]).Indexes() {
			ages[r.Spec.Type] = max(ages[r.Spec.Type], between(r.QueuedAt(index), now))
		}
	}
	return ages, nil
}

// others adds up the types that get no label.
func (s *survey) others() (sum throttle.TypeStats) {
	for _, typ := range s.rest {
		n := s.Types[typ]
		sum.Queued += n.Queued
		sum.Scheduled += n.Scheduled
		sum.Running += n.Running
		sum.Workers = max(sum.Workers, n.Workers)
	}
	return sum
}
