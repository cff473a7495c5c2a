package cli

import (
	"context"
	"errors"
	"log/slog"
	"slices"
)

// A part is a long-lived piece of a process. It runs until its context ends.
type part func(context.Context) error

// runParts runs parts until ctx ends or one of them returns. Then it stops them
// one by one, last first, so that each can finish its work with the help of
// those before it: a draining worker still needs its coordinator.
func runParts(ctx context.Context, parts ...part) error {
	ctx, stopAll := context.WithCancel(ctx)
	defer stopAll()

	stops := make([]func() error, len(parts))
	for i, run := range parts {
		own, cancel := context.WithCancel(context.WithoutCancel(ctx))
		done := make(chan error, 1)
		go func() {
			done <- run(own)
			stopAll()
		}()
		stops[i] = func() error {
			cancel()
			return <-done
		}
	}

	<-ctx.Done()
	var err error
	for _, stop := range slices.Backward(stops) {
		err = errors.Join(err, stop())
	}
	return err
}

// runService is runParts for a command that runs until it is signaled. It logs the one "ready" line that
// scripts wait for, with attrs.
func (a *app) runService(ctx context.Context, parts []part, attrs ...slog.Attr) error {
	announce := func(ctx context.Context) error {
		a.logger.LogAttrs(ctx, slog.LevelInfo, "ready", append(attrs, slog.String("namespace", a.namespace.String()))...)
		<-ctx.Done()
		a.logger.Info("stopping; a second signal exits at once")
		return nil
	}
	if err := runParts(ctx, append(parts, announce)...); err != nil {
		return err
	}
	a.logger.Info("stopped")
	return nil
}
