package cli

import (
	"cmp"
	"context"

	"github.com/taskweir/taskweir/client"
	"github.com/taskweir/taskweir/schema"
)

// A waiter waits for a task, and prints its result.
type waiter func(ctx context.Context, c *client.Client, id string, f waitFlags) error

// submitOne submits, and prints the id or, if wait is true, what await prints.
func (a *app) submitOne(ctx context.Context, c *client.Client, s schema.Submission, wait bool, await waiter, f waitFlags) error {
	receipts, err := c.PublishWithReceipts(ctx, s)
	if err != nil {
		return err
	}
	answered := a.warnOfDuplicates(ctx, c, receipts)
	if !wait {
		return a.print.ID(receipts[0].ID)
	}
	err = await(ctx, c, receipts[0].ID, f)
	if !answered { // a coordinator may have started since
		a.warnOfDuplicates(ctx, c, receipts)
	}
	return err
}

// warnOfDuplicates names the ids that were taken already. The submissions are stored, so it is no
// error if no coordinator answers.
func (a *app) warnOfDuplicates(ctx context.Context, c *client.Client, receipts []client.Receipt) (answered bool) {
	duplicates, err := c.Duplicates(ctx, receipts...)
	if err != nil {
		a.logger.Debug("cannot check for duplicates", "error", err)
		return false
	}
	first, count := "", 0
	for i, duplicate := range duplicates {
		if duplicate {
			first = cmp.Or(first, receipts[i].ID)
			count++
		}
	}
	switch {
	case count == 1:
		a.logger.Warn("this id is stored already, so nothing new runs; its status and result are those of the earlier submission", "id", first)
	case count > 1:
		a.logger.Warn("these ids are stored already, so nothing new runs for them", "count", count, "first_id", first)
	}
	return true
}
