package main

import (
	"fmt"
	"slices"
	"time"
)

var (
	defaultScenarios = []string{"submit", "keyed", "connections", "cluster", "serve", "map", "ids", "idle", "slots", "failed", "recovery"}
	allScenarios     = append(slices.Clone(defaultScenarios), "limit", "backlog", "types", "memory", "stored")
)

// allTrials returns the trials of every scenario, with sizes that scale with n.
// A slower system gets fewer tasks, so that each trial takes some seconds.
func allTrials(n int) []trial {
	return slices.Concat(singleTrials(n), bulkTrials(n), latencyTrials(n), growthTrials(n))
}

func newTrial(name, system string, s setup, scenarios ...string) trial {
	s.Types, s.Coordinators = max(s.Types, 1), max(s.Coordinators, 1)
	return trial{name, system, scenarios, s}
}

// singleTrials submit one task with each call.
func singleTrials(n int) (trials []trial) {
	for _, load := range []string{"submit", "keyed", "connections"} {
		own := setup{Load: load, Tasks: n / 2, Limit: capacity}
		if load == "keyed" {
			own.KeyLimit = 2
		}
		scenarios := []string{load}
		if load == "submit" {
			scenarios = append(scenarios, "cluster", "serve")
		}
		asynqScenarios := scenarios
		if load == "submit" {
			// asynq has no call for many tasks, so this is also its bulk load.
			asynqScenarios = append(slices.Clone(scenarios), "map", "ids")
		}
		trials = append(trials,
			newTrial(load, "taskweir", own, load),
			newTrial(load+"-asynq", "asynq", setup{Load: load, Tasks: n / 4}, asynqScenarios...),
			newTrial(load+"-bullmq", "bullmq", setup{Load: load, Tasks: n / 5, Limit: capacity}, scenarios...),
			newTrial(load+"-river", "river", setup{Load: load, Tasks: n / 10}, scenarios...),
			newTrial(load+"-graphile", "graphile", setup{Load: load, Tasks: n / 10}, scenarios...),
		)
	}
	return append(trials,
		newTrial("cluster", "taskweir", setup{Load: "submit", Tasks: n / 4, Limit: capacity, Replicas: 3}, "cluster"),
		newTrial("serve", "taskweir", setup{Load: "submit", Tasks: n / 2, Limit: capacity, Embedded: true}, "serve"),
	)
}

func bulkTrials(n int) []trial {
	return []trial{
		newTrial("map", "taskweir", setup{Load: "map", Tasks: n, Limit: capacity}, "map", "limit"),
		newTrial("map-no-limit", "taskweir", setup{Load: "map", Tasks: n}, "limit"),
		newTrial("ids", "taskweir", setup{Load: "ids", Tasks: n, Limit: capacity}, "ids"),
		newTrial("bulk-bullmq", "bullmq", setup{Load: "bulk", Tasks: n * 3 / 10, Limit: capacity}, "map", "ids"),
		newTrial("bulk-river", "river", setup{Load: "bulk", Tasks: n * 6 / 10}, "map", "ids"),
		newTrial("bulk-graphile", "graphile", setup{Load: "bulk", Tasks: n * 6 / 10}, "map", "ids"),
	}
}

func latencyTrials(n int) []trial {
	return []trial{
		newTrial("idle", "taskweir", setup{Load: "idle", Tasks: n / 100, Limit: capacity}, "idle"),
		newTrial("idle-bullmq", "bullmq", setup{Load: "idle", Tasks: n / 100, Limit: capacity}, "idle"),
		// River reports completions on a timer, so each of its round trips is long.
		newTrial("idle-river", "river", setup{Load: "idle", Tasks: max(n/10_000, 2)}, "idle"),
		newTrial("slots", "taskweir", setup{Load: "map", Tasks: n / 5, Limit: 40, Work: 10 * time.Millisecond, Coordinators: 3}, "slots"),
	}
}

// growthTrials show what changes when Taskweir holds more.
func growthTrials(n int) (trials []trial) {
	add := func(name string, s setup, scenarios ...string) {
		trials = append(trials, newTrial(name, "taskweir", s, scenarios...))
	}
	add("history-short", setup{Load: "history", Tasks: n * 3 / 10, Limit: capacity}, "failed", "recovery")
	add("history-long", setup{Load: "history", Tasks: 3 * n, Limit: capacity}, "failed", "recovery")
	for _, limit := range []int{1, capacity} {
		s := setup{Load: "drain", Tasks: n / 10, Limit: limit}
		add(fmt.Sprintf("drain-%d-short", limit), s, "backlog")
		s.Behind = 10*n - s.Tasks
		add(fmt.Sprintf("drain-%d-long", limit), s, "backlog")
	}
	// By then the coordinator's caches are full.
	add("drain-256-medium", setup{Load: "drain", Tasks: n / 10, Behind: 2*n - n/10, Limit: capacity}, "backlog")
	for _, types := range []int{1, 200} {
		add(fmt.Sprintf("types-%d", types), setup{Load: "drain", Tasks: n, Types: types, Limit: capacity}, "types")
	}
	add("memory-short", setup{Load: "map", Tasks: 10 * n, Limit: capacity, Keep: n}, "memory")
	add("memory-long", setup{Load: "map", Tasks: 100 * n, Limit: capacity, Keep: n}, "memory")
	add("stored", setup{Load: "stored", Tasks: 10 * n, Limit: capacity, Keep: 10 * n}, "stored")
	return trials
}
