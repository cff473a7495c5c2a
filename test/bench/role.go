package main

import (
	"context"
	"encoding/json"
	"fmt"
	"log/slog"
	"os"
	"os/signal"
	"runtime/pprof"
	"syscall"
)

const (
	roleVariable    = "BENCH_ROLE"
	dirVariable     = "BENCH_DIR"
	profileVariable = "BENCH_PROFILE"
)

// roles are the processes that this program can be. Each calls announceReady
// once, and runs until its load is done or ctx ends.
var roles = map[string]func(context.Context, setup) (sample, error){
	"nats":         runNATS,
	"coordinator":  runCoordinator,
	"worker":       runWorker,
	"client":       runClient,
	"serve":        runServe,
	"asynq-worker": runAsynqWorker,
	"asynq-client": runAsynqClient,
	"river":        runRiver,
}

func announceReady() { fmt.Println(readyLine) }

// playRoleIfAsked returns only in a process that no rig has started.
func playRoleIfAsked() {
	if role := os.Getenv(roleVariable); role != "" {
		exit(playRole(role))
	}
}

func playRole(role string) error {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	slog.SetLogLoggerLevel(slog.LevelWarn)
	var s setup
	if err := json.Unmarshal([]byte(os.Args[1]), &s); err != nil {
		return err
	}
	if path := os.Getenv(profileVariable); path != "" {
		file, err := os.Create(path)
		if err != nil {
			return err
		}
		defer file.Close()
		if err := pprof.StartCPUProfile(file); err != nil {
			return err
		}
		defer pprof.StopCPUProfile()
	}
	figures, err := roles[role](ctx, s)
	if err != nil || figures == nil {
		return err
	}
	return json.NewEncoder(os.Stdout).Encode(figures)
}
