package store

import (
	"sync/atomic"
	"time"

	"github.com/taskweir/taskweir/internal/record"
)

// A clock is the local clock plus an offset to JetStream's clock. So coordinators agree on the
// time, even if their own clocks are wrong.
type clock struct {
	local  func() time.Time
	offset atomic.Int64
}

// observe corrects the offset, given the server's time in the answer to a request sent at sent. It
// moves the offset only as far as the answer proves necessary, so a correct clock stays as it is.
func (c *clock) observe(sent, server time.Time) {
	if server.IsZero() {
		return
	}
	least, most := server.Sub(c.local()), server.Sub(sent)
	c.offset.Store(min(max(c.offset.Load(), int64(least)), int64(most)))
}

// Now returns the time by JetStream's clock.
func (s *Store) Now() record.Time {
	return record.At(s.clock.local().Add(time.Duration(s.clock.offset.Load())))
}
