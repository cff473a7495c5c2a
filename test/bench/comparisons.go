package main

import (
	"fmt"
	"slices"
)

// A comparison sets a figure of one trial beside the best such figure of other trials.
type comparison struct {
	measure       string
	trial, figure string
	against       []string
}

var (
	bulkPeers   = append(peersAt("bulk"), "submit-asynq")
	comparisons = []comparison{
		{"Submit from 64 goroutines of one client", "submit", rate, peersAt("submit")},
		{"the same, with ids and 1,000 keys", "keyed", rate, peersAt("keyed")},
		{"Submit from 64 connections", "connections", rate, peersAt("connections")},
		{"Submit from one client, three replicas", "cluster", rate, peersAt("submit")},
		{"Submit from one client to serve", "serve", rate, peersAt("submit")},
		{"Map", "map", rate, bulkPeers},
		{"SubmitMany with an id each", "ids", rate, bulkPeers},
		{"idle round trip, median", "idle", p50, peersAt("idle")},
		{"idle round trip, p99", "idle", p99, peersAt("idle")},
		{"limit 40, 10 ms tasks, 3 coordinators", "slots", busy, nil},
		{"finding the failed task, ten times the history", "history-long", listing, []string{"history-short"}},
		{"recovery from an empty Redis, ten times the history", "history-long", recovery, []string{"history-short"}},
		{"limit equal to capacity", "map", rate, []string{"map-no-limit"}},
		{"long backlog at limit 1", "drain-1-long", rate, []string{"drain-1-short"}},
		{"long backlog at limit 256", "drain-256-long", rate, []string{"drain-256-short"}},
		{"200 active types", "types-200", rate, []string{"types-1"}},
		{"memory with a long backlog", "drain-256-long", memoryOf("coordinator"), []string{"drain-256-medium"}},
		memoryThroughMap("client"), memoryThroughMap("coordinator"), memoryThroughMap("nats"),
		{"stored tasks with an id each, at the peak", "stored", memoryOf("nats"), nil},
		{"stored tasks with an id each, at rest", "stored", liveHeap, nil},
	}
)

// peersAt names a trial for each peer at a load. Not every peer has one.
func peersAt(load string) (trials []string) {
	for _, peer := range peers {
		trials = append(trials, load+"-"+peer)
	}
	return trials
}

func memoryThroughMap(role string) comparison {
	return comparison{"Map over ten times the items", "memory-long", memoryOf(role), []string{"memory-short"}}
}

// row returns the cells of the comparison, or nil if its trial did not run.
// Of the other trials, only those that ran count.
func (c comparison) row(all results) []string {
	own := all.medians(c.trial)
	value, ok := own[c.figure]
	if !ok {
		return nil
	}
	cells := []string{c.measure, own.describe(c.figure), all.spread(c.trial, c.figure)}
	others := slices.DeleteFunc(slices.Clone(c.against), func(trial string) bool { return all[trial] == nil })
	if len(others) == 0 {
		return append(cells, "", "")
	}
	best := slices.MaxFunc(others, func(a, b string) int {
		return compareFigures(c.figure, all.medians(a)[c.figure], all.medians(b)[c.figure])
	})
	other := all.medians(best)[c.figure]
	return append(cells, fmt.Sprintf("%s (%s)", number(other), best), number(value/other)+" ×")
}
