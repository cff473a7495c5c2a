//go:build unix

package faults

import (
	"slices"
	"syscall"

	"github.com/taskweir/taskweir/internal/testbed"
)

func init() {
	addFaults(
		fault{"coordinator killed", partCoordinators, lease, func(s *system, victim int) func() {
			return killAll(s.coordinatorsOn(victim))
		}},
		fault{"coordinator frozen", partCoordinators, 2 * lease, func(s *system, victim int) func() {
			var thaws []func()
			for _, v := range s.coordinatorsOn(victim) {
				thaws = append(thaws, freeze(v.process))
			}
			return together(thaws...)
		}},
		fault{"all coordinators killed", partCoordinators, 2 * lease, func(s *system, _ int) func() {
			return killAll(slices.Concat(s.coordinators, s.scratchCoordinators))
		}},
		fault{"worker killed", partWorkers, lease, func(s *system, victim int) func() {
			return pick(s.workers, victim).kill()
		}},
		fault{"worker frozen", partWorkers, 2 * lease, func(s *system, victim int) func() {
			return freeze(pick(s.workers, victim).process)
		}},
	)
}

func (v *service) kill() (restart func()) {
	v.process.Kill()
	return v.start
}

func killAll(services []*service) (restart func()) {
	var restarts []func()
	for _, v := range services {
		restarts = append(restarts, v.kill())
	}
	return together(restarts...)
}

func freeze(p *testbed.Process) (thaw func()) {
	p.Signal(syscall.SIGSTOP)
	return func() { p.Signal(syscall.SIGCONT) }
}

func together(heals ...func()) func() {
	return func() {
		for _, heal := range heals {
			heal()
		}
	}
}
