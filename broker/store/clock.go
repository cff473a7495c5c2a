package store

import (
	"sync/atomic"
	"time"

	"github.com/taskweir/taskweir/internal/record"
)

// A clock is the local clock, corrected to JetStream's. With it, coordinators
// agree on the time however their own clocks are set.
type clock struct {
	local  func() time.Time
	offset atomic.Int64
}

// observe takes the server's time from an answer to a request sent at sent. The
// correction moves no further than the answer proves, so a right clock stays as it is.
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
