package hosts

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/taskweir/taskweir/worker/host"
	"github.com/taskweir/taskweir/worker/internal/pool"
)

// measureInterval is how often memory is measured, besides after each task.
const measureInterval = 5 * time.Second

// A supervisor starts, watches and ends one host, in a slot of the pool.
type supervisor struct {
	pool   *Pool
	host   *pool.Host // the pool's lock guards all of it but its key
	spec   *Spec
	child  *child // set before the host is ready
	retire chan struct{}
}

func (s *supervisor) run() {
	logger := s.pool.cfg.Logger.With("type", s.host.Key.Type)
	if env := s.host.Key.Env; env != "" {
		logger = logger.With("env", env)
	}
	err := s.serve(logger)
	var cause host.Cause
	s.pool.tell(func(m *pool.Machine, now time.Time) {
		m.Exited(s.host, err, now)
		delete(s.pool.supervisors, s.host)
		cause = s.host.Cause
		s.pool.cfg.Tally.ended(cause)
	})
	switch {
	case cause == host.CauseSetupFailed:
		logger.Error("cannot set up a host; its tasks wait", "error", err)
	case err != nil && cause != host.CauseStopped:
		logger.Warn("a host ended badly", "cause", cause, "error", err)
	default:
		logger.Debug("a host ended", "cause", cause)
	}
}

// serve returns when the process is gone, with an error unless it was torn down cleanly.
func (s *supervisor) serve(logger *slog.Logger) error {
	setupTimeout := cmp.Or(s.spec.SetupTimeout, host.DefaultSetupTimeout)
	teardownTimeout := cmp.Or(s.spec.TeardownTimeout, host.DefaultTeardownTimeout)
	ctx, cancel := context.WithTimeoutCause(s.pool.life, setupTimeout, fmt.Errorf("was not ready in %v", setupTimeout))
	defer cancel()
	go func() {
		select {
		case <-s.retire:
			cancel()
		case <-ctx.Done():
		}
	}()
	cmd, release, err := s.spec.command(ctx, s.pool.cfg.Namespace, s.host.Key)
	if err != nil {
		return err
	}
	defer release()
	if s.child, err = spawn(cmd, teardownTimeout, s.pool.cfg.Grace, logger); err != nil {
		return fmt.Errorf("start the host: %w", err)
	}
	if err := s.child.awaitReady(ctx); err != nil && errors.Is(ctx.Err(), context.Canceled) {
		return nil // the worker has cut the set-up short
	} else if err != nil {
		return err
	}
	s.pool.tell(func(m *pool.Machine, now time.Time) { m.Ready(s.host, now) })

	ticker := time.NewTicker(measureInterval)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
			s.measure()
		case <-s.retire:
			return s.child.tearDown(teardownTimeout)
		case <-s.child.gone:
			return s.child.end()
		}
	}
}

func (s *supervisor) measure() {
	if s.spec.rules(s.host.Key.Env).AboveMemory > 0 {
		bytes := s.child.process.Memory()
		s.pool.tell(func(*pool.Machine, time.Time) { s.host.Measured(bytes) })
	}
}
