package coordinator

import (
	"context"
	"errors"

	"github.com/taskweir/taskweir/coordinator/internal/throttle"
	"github.com/taskweir/taskweir/schema"
)

// stats counts the unfinished tasks. It costs the same however many there are.
func (c *Coordinator) stats(ctx context.Context, _ struct{}) (schema.Stats, error) {
	c.awaitIntakeBriefly(ctx)
	counts, err := c.counts(ctx)
	stats := schema.Stats{EndedSinceReset: counts.Ended[""], Types: make(map[string]schema.TypeStats, len(counts.Types))}
	for typ, n := range counts.Types {
		stats.Types[typ] = schema.TypeStats{
			Queued: n.Queued, Scheduled: n.Scheduled, Running: n.Running, Workers: n.Workers, EndedSinceReset: counts.Ended[typ],
		}
		stats.Queued += n.Queued
		stats.Scheduled += n.Scheduled
		stats.Running += n.Running
	}
	return stats, err
}

// counts reads the throttle's counts, but not while a rebuild leaves them short.
func (c *Coordinator) counts(ctx context.Context) (counts throttle.Stats, err error) {
	ctx, cancel := context.WithTimeout(ctx, 2*catchUpPatience)
	defer cancel()
	err = c.poll(ctx, func() (bool, error) {
		doc, err := c.readControl(ctx)
		if err != nil {
			return false, err
		}
		return c.consult(ctx, func(ctx context.Context) (err error) {
			counts, err = c.throttle.Stats(ctx)
			return err
		}) == nil && counts.Epoch == doc.Value.Epoch && counts.Watermark >= doc.Value.RebuildTo, nil
	})
	if errors.Is(err, context.DeadlineExceeded) {
		err = errImpaired
	}
	return counts, err
}
