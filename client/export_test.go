package client

import (
	"slices"
	"time"
)

// IgnoreSilence puts off the routine catch-up of the pending futures, so that a
// test can tell whether something else brings one about.
func (c *Client) IgnoreSilence() {
	t := c.tracker
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, f := range slices.Clone(t.pollQueue) {
		t.schedule(f, t.now(), time.Hour)
	}
}

// StallEvents holds the handling of events up until resume is called, and leaves
// room for only one message to wait.
func (c *Client) StallEvents() (resume func(), err error) {
	c.tracker.mu.Lock()
	return c.tracker.mu.Unlock, c.events.SetPendingLimits(1, maxPendingBytes)
}

// DroppedEvents counts the messages of events for which there was no room.
func (c *Client) DroppedEvents() int {
	dropped, _ := c.events.Dropped()
	return dropped
}

// Remembered counts what the client holds for tasks that have not ended.
func (c *Client) Remembered() int {
	c.tracker.mu.Lock()
	defer c.tracker.mu.Unlock()
	c.canceler.mu.Lock()
	defer c.canceler.mu.Unlock()
	return len(c.tracker.pending) + len(c.tracker.pollQueue) + len(c.canceler.ties)
}
