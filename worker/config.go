package worker

import (
	"cmp"
	"fmt"
	"log/slog"
	"maps"
	"os"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/taskweir/taskweir/internal/label"
	"github.com/taskweir/taskweir/internal/protocol"
	"github.com/taskweir/taskweir/schema"
)

// The defaults of [Config].
const (
	DefaultConcurrency  = 16
	DefaultDrainTimeout = 20 * time.Second
)

// Config configures a [Worker]. The zero value is ready to use.
type Config struct {
	Namespace schema.Namespace
	// Name is shown in the statuses of the worker's tasks. It has up to 128 bytes
	// and need not be unique. The default is the host name and the process id.
	Name string
	// Concurrency is the most handlers that run at once, up to 1,024. Zero means
	// DefaultConcurrency.
	Concurrency int
	// Labels are what tasks can require of the worker. They add to, and win over,
	// those that it has by itself: hostname, os, arch, cores and memory (in bytes).
	Labels map[string]string
	// Priority is -1,000 to 1,000. Workers with a higher one are filled first.
	Priority int
	// DrainTimeout is how long running handlers get to finish when the worker
	// stops. Zero means DefaultDrainTimeout.
	DrainTimeout time.Duration
	// ExitWhenStuck ends the worker if a handler has not returned this long after its
	// timeout, a cancel or a lost lease. The worker drains, and Run returns an error that
	// names the task. Exit the program then: Go cannot kill a handler. Zero means never.
	ExitWhenStuck time.Duration
	// Logger defaults to [slog.Default]. The worker writes to it from a queue, and drops
	// lines if it blocks.
	Logger *slog.Logger
}

func (c Config) withDefaults() Config {
	c.Name = cmp.Or(c.Name, defaultName())
	c.Concurrency = cmp.Or(c.Concurrency, DefaultConcurrency)
	c.DrainTimeout = cmp.Or(c.DrainTimeout, DefaultDrainTimeout)
	c.Logger = cmp.Or(c.Logger, slog.Default()).With("worker", c.Name)
	labels := machineLabels()
	maps.Copy(labels, c.Labels)
	c.Labels = labels
	return c
}

func (c Config) validate() error {
	switch {
	case c.Concurrency < 0 || c.Concurrency > protocol.MaxCapacity:
		return fmt.Errorf("the concurrency must be between 1 and %d, not %d", protocol.MaxCapacity, c.Concurrency)
	case c.Priority < -protocol.MaxPriority || c.Priority > protocol.MaxPriority:
		return fmt.Errorf("the worker's priority must be between %d and %d, not %d", -protocol.MaxPriority, protocol.MaxPriority, c.Priority)
	case c.DrainTimeout < 0:
		return fmt.Errorf("the drain timeout must not be negative: %v", c.DrainTimeout)
	case c.ExitWhenStuck < 0:
		return fmt.Errorf("the wait for a stuck handler must not be negative: %v", c.ExitWhenStuck)
	case len(c.Name) > protocol.MaxNameBytes:
		return fmt.Errorf("the worker's name has %d bytes, and the limit is %d", len(c.Name), protocol.MaxNameBytes)
	case !utf8.ValidString(c.Name) || strings.ContainsFunc(c.Name, unicode.IsControl):
		return fmt.Errorf("the worker's name %q must be UTF-8 without control characters", c.Name)
	}
	if err := label.Validate(c.Labels); err != nil {
		return fmt.Errorf("the worker's labels, with the automatic ones: %w", err)
	}
	return c.Namespace.Validate()
}

func defaultName() string {
	host, _ := os.Hostname() // empty if it cannot be had
	return fmt.Sprintf("%.64s-%d", cmp.Or(host, "worker"), os.Getpid())
}
