// Package broker configures what Taskweir stores in NATS JetStream. The layout
// of that storage is private to the coordinators, which set it up themselves.
//
// Package embedded, below this one, runs a NATS server inside the program.
package broker

import (
	"fmt"
	"time"

	"github.com/taskweir/taskweir/internal/record"
)

// The defaults of [Config].
const (
	DefaultMaxBytes         = 8 << 30
	DefaultKeepCompleted    = 1_000_000
	DefaultKeepCompletedFor = 24 * time.Hour
	DefaultKeepFailed       = 100_000
	DefaultKeepFailedFor    = 7 * 24 * time.Hour
)

// Config sets the size of a namespace's storage and how long finished tasks
// stay in it. A zero field means its default. Unfinished tasks are never removed.
type Config struct {
	// Replicas is the number of JetStream servers, 1 to 5, that hold a copy of
	// everything. Zero keeps what existing storage has, and gives new storage three
	// on a cluster that allows it, or else one.
	Replicas int
	// MaxBytes is the size above which new submissions are refused. Tasks that
	// were accepted still finish. If NATS can hold less than about twice as much, submissions
	// are refused at a third of what it can hold.
	MaxBytes int64
	// KeepCompleted is the retention of tasks that completed or were canceled.
	KeepCompleted Retention
	// KeepFailed is the retention of failed tasks. They are counted apart, so that
	// successes never push them out.
	KeepFailed Retention
	// Format is the newest storage format to use. Storage moves to a newer format as soon as all
	// running coordinators agree, and older releases cannot open it after that. So an older
	// format keeps the way back open, at the price of the features that need a newer one.
	Format int
}

// Retention removes a finished task once it is older than Age, or once Count
// others have finished after it.
type Retention struct {
	Count int
	Age   time.Duration
}

// Validate reports the first setting that is out of range, or nil.
func (c Config) Validate() error {
	switch {
	case c.Replicas < 0 || c.Replicas > 5:
		return fmt.Errorf("replicas must be 1 to 5, not %d", c.Replicas)
	case c.Format < 0 || c.Format > record.Format:
		return fmt.Errorf("the storage format must be 1 to %d, not %d", record.Format, c.Format)
	case c.MaxBytes < 0:
		return fmt.Errorf("the storage size must not be negative: %d", c.MaxBytes)
	case c.KeepCompleted.Count < 0 || c.KeepFailed.Count < 0:
		return fmt.Errorf("a retention count must not be negative: %d", min(c.KeepCompleted.Count, c.KeepFailed.Count))
	case c.KeepCompleted.Age < 0 || c.KeepFailed.Age < 0:
		return fmt.Errorf("a retention age must not be negative: %v", min(c.KeepCompleted.Age, c.KeepFailed.Age))
	}
	return nil
}
