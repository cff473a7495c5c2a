//go:build unix

package faults

import (
	"strings"
	"syscall"

	"github.com/taskweir/taskweir/internal/testbed"
)

const roomyStorage, scratchStorage, tinyStorage = "64GiB", "256MiB", "1KiB"

func init() {
	addFaults(
		fault{"storage full in JetStream", partNATS, 2 * lease, func(s *system, _ int) func() {
			limit := func(bytes int64) {
				for _, node := range s.nats {
					node.LimitStorage(bytes)
				}
			}
			limit(1 << 10)
			return func() { limit(-1) }
		}},
		fault{"storage above --max-storage", partAll, 2 * lease, func(s *system, _ int) func() {
			s.restartCoordinators(tinyStorage)
			testbed.Eventually(s.t, "a coordinator to close the intake", func() bool {
				for _, v := range s.coordinators {
					if strings.Contains(v.process.Output(), "storage is full") {
						return true
					}
				}
				return false
			})
			return func() { s.restartCoordinators(roomyStorage) }
		}},
	)
}

// restartCoordinators changes --max-storage as an operator does, one replica at a time.
func (s *system) restartCoordinators(maxStorage string) {
	s.maxStorage[mainNamespace] = maxStorage
	for _, v := range s.coordinators {
		v.process.Signal(syscall.SIGTERM)
		if err := v.process.Wait(); err != nil {
			s.t.Errorf("%s did not stop cleanly: %v", v.name, err)
		}
		v.start()
		testbed.Eventually(s.t, v.name+" to be ready", s.supervise)
	}
}
