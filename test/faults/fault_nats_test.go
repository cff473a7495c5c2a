//go:build unix

package faults

import (
	"slices"
	"time"

	"github.com/taskweir/taskweir/internal/testbed"
)

// election is a little more than JetStream takes to replace a silent leader, at the most.
const election = 10 * time.Second

func init() {
	addFaults(
		fault{"NATS node killed", partNATS, 2 * lease, func(s *system, victim int) func() {
			node := s.leader(victim)
			node.Process().Kill()
			return node.Start
		}},
		fault{"NATS node frozen", partNATS, election, func(s *system, victim int) func() {
			return freeze(s.leader(victim).Process())
		}},
		fault{"NATS node cut off from its peers", partNATS, election, func(s *system, victim int) func() {
			return cut(slices.Concat(s.leader(victim).Routes()))
		}},
		fault{"NATS node deaf to its peers", partNATS, election, func(s *system, victim int) func() {
			dialed, accepted := s.leader(victim).Routes()
			return together(stall(testbed.ToClient)(dialed), stall(testbed.ToServer)(accepted))
		}},
		fault{"NATS killed and restarted", partNATS, lease, killNATS},
		fault{"stream leaders changed", partNATS, 0, changeLeaders},
	)
}

func killNATS(s *system, _ int) func() {
	for _, node := range s.nats {
		node.Process().Kill()
	}
	return func() {
		for _, node := range s.nats {
			node.Start()
		}
	}
}

func changeLeaders(s *system, _ int) func() {
	for _, info := range s.admin.awaitStreams() {
		name := info.Config.Name
		if stream, err := s.admin.js.Stream(s.t.Context(), name); err == nil {
			for consumer := range stream.ConsumerNames(s.t.Context()).Name() {
				s.admin.stepDown("CONSUMER", name+"."+consumer)
			}
		}
		s.admin.stepDown("STREAM", name)
	}
	return func() {}
}
