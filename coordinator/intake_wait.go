package coordinator

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/taskweir/taskweir/broker/store"
)

// markAfter is how long a search on replicated storage hopes to do without a write.
const markAfter = 20 * time.Millisecond

// awaitIntake waits until everything that is in the intake now has been admitted.
func (c *Coordinator) awaitIntake(ctx context.Context) error {
	var last uint64
	return c.pollIntake(ctx, func(intake store.IntakeState) (bool, error) {
		last = cmp.Or(last, intake.Last)
		return intake.Done >= last, nil
	})
}

// afterIntake calls search until it is satisfied, or has been called once after every
// publish that was acknowledged so far was admitted. So what it misses is not stored.
//
// A NATS node that comes back may answer reads as the leader that it no longer is. It
// cannot take writes, so replicated streams are both written to before the last search.
func (c *Coordinator) afterIntake(ctx context.Context, search func() (satisfied bool, err error)) error {
	if satisfied, err := search(); satisfied || err != nil {
		return err
	}
	var last uint64
	began, marked := time.Now(), false
	return c.pollIntake(ctx, func(intake store.IntakeState) (bool, error) {
		last = cmp.Or(last, intake.Last)
		admitted := intake.Done >= last
		if marked && admitted {
			if _, err := c.store.Fence(ctx); err != nil {
				return false, err
			}
		}
		satisfied, err := search()
		if satisfied || err != nil || marked || !intake.Replicated {
			return satisfied || admitted, err
		}
		if marked = admitted || time.Since(began) > markAfter; marked && intake.Open {
			last, err = c.store.MarkIntake(ctx)
		}
		return false, err
	})
}

func (c *Coordinator) pollIntake(ctx context.Context, done func(store.IntakeState) (bool, error)) error {
	err := c.poll(ctx, func() (bool, error) {
		intake, err := c.store.IntakeState(ctx)
		if err != nil {
			return false, err
		}
		return done(intake)
	})
	if errors.Is(err, context.DeadlineExceeded) {
		return errors.New("earlier submissions are still being admitted")
	}
	return err
}

// catchUpPatience is how long an overview waits to be up to date.
const catchUpPatience = time.Second

// awaitIntakeBriefly lets those who submit and then look see what they submitted,
// unless the intake is far behind.
func (c *Coordinator) awaitIntakeBriefly(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, catchUpPatience)
	defer cancel()
	_ = c.awaitIntake(ctx) // a late overview is better than none
}
