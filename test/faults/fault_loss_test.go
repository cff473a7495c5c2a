//go:build unix

package faults

import (
	"github.com/taskweir/taskweir/test/faults/history"
)

// A consumer holds no data, so its loss excuses nothing. Streams are lost only in the
// scratch namespace, where the checker knows that their tasks go with them.
func init() {
	addFaults(fault{"consumer lost", partNATS, 0, func(s *system, _ int) func() {
		for _, ns := range namespaces {
			s.admin.deleteConsumers(ns.stream(history.Intake))
		}
		return func() {}
	}})
	roles := []string{history.Intake, history.Records, "BLOBS", "TAGS", "META"}
	for _, role := range roles {
		addFaults(fault{"stream lost: " + role, partNATS, 0, loseStreams(role)})
	}
	addFaults(fault{"stream lost: all", partNATS, 0, loseStreams(roles...)})
}

func loseStreams(roles ...string) func(*system, int) func() {
	return func(s *system, _ int) func() {
		for _, role := range roles {
			since := history.Now()
			s.admin.deleteStream(scratchNamespace.stream(role))
			s.log.Scratch().Add(history.Event{Kind: history.Lost, Since: since, Note: role})
		}
		return func() {}
	}
}
