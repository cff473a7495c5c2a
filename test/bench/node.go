package main

import (
	"context"
	"fmt"
	"os/exec"
)

func deployBullMQ(ctx context.Context, r *rig, s setup) (err error) {
	if s.Redis, err = startDurableRedis(ctx, r); err != nil {
		return err
	}
	return runNode(ctx, r, "bullmq", s)
}

func deployGraphile(ctx context.Context, r *rig, s setup) (err error) {
	if s.Postgres, err = startPostgres(ctx, r); err != nil {
		return err
	}
	return runNode(ctx, r, "graphile", s)
}

// runNode runs a system's two scripts in the folder node, below the working directory.
func runNode(ctx context.Context, r *rig, system string, s setup) error {
	if _, err := r.startReady(ctx, "worker", exec.Command("node", "node/"+system+"-worker.js"), s); err != nil {
		return err
	}
	client, err := r.startReady(ctx, "client", exec.Command("node", "node/"+system+"-client.js"), s)
	if err != nil {
		return err
	}
	return await(ctx, client.done)
}

// checkGraphileNode fails if Graphile Worker cannot run, so that a run does not find that out halfway.
func checkGraphileNode() error {
	const advice = "the system graphile needs Node 22.18 or later: put one on PATH, or leave graphile out of -systems"
	version, err := exec.Command("node", "--version").Output()
	if err != nil {
		return fmt.Errorf("%s (%w)", advice, err)
	}
	var major, minor int
	if _, err := fmt.Sscanf(string(version), "v%d.%d", &major, &minor); err != nil {
		return fmt.Errorf("node --version printed %q: %w", version, err)
	}
	if major < 22 || major == 22 && minor < 18 {
		return fmt.Errorf("%s (found %d.%d)", advice, major, minor)
	}
	return nil
}
