package throttle

import (
	"strings"
	"testing"

	"github.com/taskweir/taskweir/internal/testbed"
)

func TestAFrozenSentinelIsPassedOver(t *testing.T) {
	t.Parallel()
	set, frozen := testbed.RedisSentinel(t), testbed.Redis(t)
	frozen.Freeze()
	replicas(t, strings.Replace(set.URL(), "://", "://"+frozen.Addr()+",", 1))
}

func TestTheSentinelInUseMayFreeze(t *testing.T) {
	t.Parallel()
	set := testbed.RedisSentinel(t)
	inUse, spare := testbed.NewProxy(t, set.Sentinel().Addr()), testbed.NewProxy(t, set.Sentinel().Addr())
	spare.Cut()
	_, _, r := replicas(t, strings.Replace(set.URL(), set.Sentinel().Addr(), inUse.Addr()+","+spare.Addr(), 1))
	spare.Restore()
	inUse.Stall(testbed.ToClient)
	set.Master().Do("CLIENT", "KILL", "TYPE", "normal")
	awaitCause(t, r, "")
}

func TestAFrozenReplicaOfAClusterIsPassedOver(t *testing.T) {
	t.Parallel()
	set := testbed.RedisCluster(t)
	master := set.Master(testKey)
	replica := set.AddReplica(master)
	replica.Freeze()
	// The nodes are asked in a random order, so many start at once.
	errs := make(chan error)
	const starts = 12
	for range starts {
		go func() {
			r, err := OpenRedis(t.Context(), "redis+cluster://"+replica.Addr()+","+master.Addr(), Access{}, "test")
			if err == nil {
				err = r.Close()
			}
			errs <- err
		}()
	}
	for range starts {
		if err := <-errs; err != nil {
			t.Error(err)
		}
	}
}
