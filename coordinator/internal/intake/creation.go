package intake

import (
	"context"

	"github.com/taskweir/taskweir/broker/store"
	"github.com/taskweir/taskweir/coordinator/internal/tasks"
	"github.com/taskweir/taskweir/internal/record"
)

// A creation is one or more updates with one follow-up. The throttle gets all their tickets at once,
// so a task does not overtake another just because its record was written first.
type creation struct {
	*Intake
	backlog backlog
	follow  *tasks.FollowUp
}

// create calls write, and then follows up what it has written.
func (in *Intake) create(ctx context.Context, write func(*creation) error) error {
	limits, err := in.Dispatcher.Limits(ctx)
	if err != nil {
		return err
	}
	c := creation{in, backlog{Intake: in, limits: limits.Types}, in.Tasks.NewFollowUp()}
	defer c.backlog.close(ctx)
	defer c.follow.Run(ctx) // the sweep repeats what fails
	return write(&c)
}

// update edits records. New tasks beyond their type's backlog limit are stored as failed.
func (c *creation) update(ctx context.Context, names []record.Name, edit store.Edit) ([]store.Change, error) {
	clear(c.backlog.added)
	changes, err := c.Tasks.Update(ctx, c.backlog.purpose(len(names), edit), names, func(i int, current *record.Record) *record.Record {
		next := edit(i, current)
		c.backlog.screen(ctx, i, next)
		return next
	})
	if err != nil {
		return nil, err
	}
	for _, change := range changes {
		c.follow.Add(ctx, change)
	}
	return changes, nil
}

// createAndFollowUp is a creation of one update.
func (in *Intake) createAndFollowUp(ctx context.Context, names []record.Name, edit store.Edit) (changes []store.Change, err error) {
	err = in.create(ctx, func(c *creation) (err error) {
		changes, err = c.update(ctx, names, edit)
		return err
	})
	return changes, err
}
