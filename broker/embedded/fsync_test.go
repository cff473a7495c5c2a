package embedded

import (
	"testing"
	"time"
)

// No test can cut the power, so this one asks JetStream what it does.
func TestFsyncReachesJetStream(t *testing.T) {
	t.Parallel()
	for _, fsync := range []bool{false, true} {
		s, err := Start(Config{Fsync: fsync})
		if err != nil {
			t.Fatal(err)
		}
		if got := s.nats.JetStreamConfig(); got.SyncAlways != fsync || got.SyncInterval != time.Second {
			t.Errorf("with Fsync %v, JetStream syncs every write: %v, and else every %v", fsync, got.SyncAlways, got.SyncInterval)
		}
		if err := s.Close(); err != nil {
			t.Error(err)
		}
	}
}
