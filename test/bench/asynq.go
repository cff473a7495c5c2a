package main

import (
	"context"
	"encoding/json"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/hibiken/asynq"
)

const (
	asynqType  = "bench"
	asynqQueue = "default"
	// asynqServers share the worker's capacity. Each fetches one task at a time.
	asynqServers = 16
)

func deployAsynq(ctx context.Context, r *rig, s setup) (err error) {
	if s.Redis, err = startDurableRedis(ctx, r); err != nil {
		return err
	}
	if _, err := r.startRole(ctx, "asynq-worker", s); err != nil {
		return err
	}
	client, err := r.startRole(ctx, "asynq-client", s)
	if err != nil {
		return err
	}
	return await(ctx, client.done)
}

func asynqRedis(s setup, connections int) asynq.RedisClientOpt {
	return asynq.RedisClientOpt{Addr: strings.TrimPrefix(s.Redis, "redis://"), PoolSize: connections}
}

func runAsynqWorker(ctx context.Context, s setup) (sample, error) {
	const concurrency = capacity / asynqServers
	for range asynqServers {
		// At the default interval, a server that finds the queue empty sleeps for a second.
		cfg := asynq.Config{Concurrency: concurrency, TaskCheckInterval: 20 * time.Millisecond, LogLevel: asynq.WarnLevel}
		server := asynq.NewServer(asynqRedis(s, concurrency), cfg)
		if err := server.Start(asynq.HandlerFunc(handleAsynq)); err != nil {
			return nil, err
		}
		defer server.Shutdown()
	}
	announceReady()
	<-ctx.Done()
	return nil, nil
}

func handleAsynq(_ context.Context, task *asynq.Task) error {
	var a args
	if err := json.Unmarshal(task.Payload(), &a); err != nil {
		return err
	}
	_, err := task.ResultWriter().Write([]byte(strconv.Itoa(a.answer())))
	return err
}

// runAsynqClient stops the clock when the last result is stored, because asynq
// delivers none. It reads and checks them after that.
func runAsynqClient(ctx context.Context, s setup) (sample, error) {
	clients := make([]*asynq.Client, s.clients())
	for i := range clients {
		clients[i] = asynq.NewClient(asynqRedis(s, callers/len(clients)))
		defer clients[i].Close()
		if err := clients[i].Ping(); err != nil {
			return nil, err
		}
	}
	inspector := asynq.NewInspector(asynqRedis(s, 1))
	defer inspector.Close()
	announceReady()

	start := time.Now()
	err := submitSingly(ctx, s.Tasks, clients, func(ctx context.Context, c *asynq.Client, n int) error {
		payload, err := json.Marshal(argsOf(n))
		if err != nil {
			return err
		}
		opts := []asynq.Option{asynq.Retention(time.Hour)}
		if s.Load == "keyed" {
			opts = append(opts, asynq.TaskID(idOf(n)))
		}
		_, err = c.EnqueueContext(ctx, asynq.NewTask(asynqType, payload), opts...)
		return err
	})
	if err != nil {
		return nil, err
	}
	err = until(ctx, func() error {
		queue, err := inspector.GetQueueInfo(asynqQueue)
		if err == nil && queue.Completed < s.Tasks {
			return fmt.Errorf("%d of %d tasks have completed", queue.Completed, s.Tasks)
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	return rateOf(s.Tasks, time.Since(start)), checkAsynqResults(inspector, s.Tasks)
}

func checkAsynqResults(inspector *asynq.Inspector, tasks int) error {
	results := newTally(tasks)
	for page := 1; ; page++ {
		completed, err := inspector.ListCompletedTasks(asynqQueue, asynq.Page(page), asynq.PageSize(batchSize))
		if err != nil {
			return err
		}
		if len(completed) == 0 {
			return results.complete()
		}
		for _, task := range completed {
			n, result, err := decodeResult(task.Payload, task.Result)
			if err != nil {
				return err
			}
			if err := results.add(n, result); err != nil {
				return err
			}
		}
	}
}
