package coordinator

import (
	"context"

	"github.com/taskweir/taskweir/coordinator/internal/throttle"
	"github.com/taskweir/taskweir/internal/record"
)

// dropOvertaken takes back the tickets of deadlines whose pauses are over already. A
// quick resume can drop one before it is offered. It would not run, but would count as
// scheduled until it was due.
func (c *Coordinator) dropOvertaken(ctx context.Context, flows []target) error {
	var paused []target
	for _, t := range flows {
		if task := &t.record.Tasks[t.index]; task.State == record.Pending && task.Flow.Wait == record.WaitResume {
			paused = append(paused, t)
		}
	}
	if len(paused) == 0 {
		return nil
	}
	names, groups := byName(paused, func(t *target) record.Name { return t.record.Name() })
	records, err := c.store.Read(ctx, names)
	if err != nil {
		return err
	}
	var step throttle.Step
	for i, current := range records {
		for _, t := range groups[i] {
			turns := t.record.GenerationsOf(record.Member(t.index))
			if ticket := turns[0].Ticket; !current.OlderThan(ticket) && !current.Awaits(ticket, t.index) {
				addDrops(&step, turns)
			}
		}
	}
	if len(step.Drops) > 0 {
		_, err = c.stepThrottle(ctx, step)
	}
	return err
}
