package client

import (
	"context"
	"encoding/json"
	"errors"
	"slices"

	"github.com/taskweir/taskweir/schema"
)

// groupStep is how many members of a group the coordinators store together.
const groupStep = 64

// sendAll sends whatever is waiting, one group at a time. It never waits for a
// group to fill: groups grow by what is read while the one before is on its way.
func (m *mapping[A]) sendAll(ctx context.Context) {
	defer close(m.senderDone)
	var items []*item[A]
	for m.ctx.Err() == nil {
		if len(items) == 0 {
			select {
			case it := <-m.waiting:
				items = append(items, it)
			case <-m.ctx.Done():
				return
			}
		}
		for range min(len(m.waiting), maxMessageTasks-len(items)) {
			items = append(items, <-m.waiting)
		}
		values := make([]json.RawMessage, len(items))
		for i, it := range items {
			values[i] = it.text
		}
		count := fitting(values, m.client.messageLimit()-m.shared.envelopeBytes())
		if count > groupStep {
			count -= count % groupStep
		}
		if m.send(ctx, items[:count], values[:count]) != nil {
			return
		}
		items = slices.Delete(items, 0, count)
	}
}

// send submits items as one group. If that is refused for what it holds, it
// halves the group until the items to blame fail alone. Any other error ends the map.
func (m *mapping[A]) send(ctx context.Context, items []*item[A], values []json.RawMessage) error {
	group := []draft{m.shared}
	group[0].Each = values
	followers, err := m.client.submit(ctx, group)
	switch {
	case err == nil:
		if m.stored != nil {
			for i := range items {
				m.stored(group[0].taskID(i))
			}
		}
		m.finishWith(followers, slices.Clone(items))
		return nil
	case !errors.Is(err, schema.ErrInvalidTask) && !errors.Is(err, schema.ErrTooLarge):
		m.cancel(err)
		m.client.canceler.abandon(group) // it may be stored even so
		return err
	case len(items) == 1:
		items[0].err = err
		m.finished <- items[0]
		return nil
	}
	half := len(items) / 2
	if err := m.send(ctx, items[:half], values[:half]); err != nil {
		return err
	}
	return m.send(ctx, items[half:], values[half:])
}

// finishWith passes each item on to the loop when its follower has resolved.
func (m *mapping[A]) finishWith(followers []*follower, items []*item[A]) {
	for _, it := range items {
		it.text = nil
	}
	m.client.tracker.addHook(followers, &hook{resolved: func(f *follower) {
		it := items[f.member]
		items[f.member] = nil // or one slow task would keep the whole group in memory
		it.task = f
		it.bytes += len(f.status.Result)
		m.room.grow(len(f.status.Result))
		m.finished <- it
	}})
}
