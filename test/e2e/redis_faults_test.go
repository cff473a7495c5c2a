package e2e

import (
	"fmt"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/taskweir/taskweir/coordinator"
	"github.com/taskweir/taskweir/internal/testbed"
	"github.com/taskweir/taskweir/schema"
	"github.com/taskweir/taskweir/worker"
)

// A redisRig is a system of two coordinators and a limit of two, whose Redis a test
// is about to break. Its worker has room for more than the limit.
type redisRig struct {
	*system
	puppet *puppet
	meter  *meter
	tasks  int
}

func newRedisRig(t *testing.T, redisURL string, lease time.Duration) *redisRig {
	t.Helper()
	s := newSystem(t, coordinator.Config{Redis: redisURL, MaxRunning: 2, Lease: lease})
	s.addCoordinator()
	s.addCoordinator()
	r := &redisRig{system: s, puppet: s.newPuppet(), meter: newMeter()}
	s.addWorkerOn(s.nats.Connect(t), worker.Config{Name: "{w}", Concurrency: 8}, handlers{"puppet": r.meter.around(r.puppet.handle)})
	s.awaitWorkers("puppet", 1)
	return r
}

// inject breaks Redis while both slots are in use and more tasks wait. Then one
// task is submitted and one ends, and after that Redis is restored.
func (r *redisRig) inject(fault, repair func()) {
	r.t.Helper()
	var ids []string
	submit := func() {
		r.tasks++
		ids = append(ids, fmt.Sprintf("{%d}", r.tasks))
		r.submit(`{"type": "puppet", "id": %q}`, ids[len(ids)-1])
	}
	finish := func(a *attempt) { a.complete(a.ID) }
	for range 4 {
		submit()
	}
	long, short := r.puppet.next(), r.puppet.next()
	r.awaitCounts(2, 2)

	fault()
	submit()
	finish(short)
	wantState(r.t, r.wait(short.ID), schema.StateCompleted, 1)
	repair()

	// The long task has kept its slot, so the others go through one by one.
	for queued := 2; queued >= 0; queued-- {
		next := r.puppet.next()
		r.awaitCounts(2, queued)
		finish(next)
	}
	r.check(long.ctx.Err())
	finish(long)
	for _, id := range ids {
		wantResult(r.t, r.wait(id), strconv.Quote(id))
	}
	r.awaitIdle()
	r.meter.expect(r.system, r.tasks, 2)
}

func unaided() {}

func TestWorkResumesWhenRedisLosesItsState(t *testing.T) {
	t.Parallel()
	redis := testbed.Redis(t)
	r := newRedisRig(t, redis.URL(), never)

	t.Log("emptied")
	r.inject(func() {
		redis.Do("FLUSHALL")
		redis.Do("SCRIPT", "FLUSH")
	}, unaided)

	t.Log("restarted")
	r.inject(redis.Stop, redis.Start)

	t.Log("rolled back to when every slot was free")
	redis.Do("SAVE")
	r.inject(redis.Stop, redis.Start)

	t.Log("rolled back to an earlier epoch")
	r.inject(redis.Stop, redis.Start)
}

func TestWorkResumesAfterSentinelFailovers(t *testing.T) {
	t.Parallel()
	set := testbed.RedisSentinel(t)
	r := newRedisRig(t, set.URL(), never)
	r.inject(set.Failover, unaided)
	r.inject(set.Failover, unaided)
}

func TestWorkResumesAfterAClusterFailover(t *testing.T) {
	t.Parallel()
	set := testbed.RedisCluster(t)
	r := newRedisRig(t, set.URL(), never)
	r.inject(func() { set.Failover("{taskweir}") }, unaided)
}

func TestWorkResumesWhenRedisIsAwayTwiceForLong(t *testing.T) {
	t.Parallel()
	// Longer than the lease, and than the 10 seconds that a coordinator gives a request.
	const absence = 11 * time.Second
	redis := testbed.Redis(t)
	r := newRedisRig(t, redis.URL(), 2*shortLease)

	t.Log("it hangs")
	r.inject(func() { redis.Do("CLIENT", "PAUSE", absence.Milliseconds(), "ALL") }, unaided)

	t.Log("it refuses connections")
	r.inject(redis.Stop, func() {
		time.Sleep(absence) // the time is the fault
		redis.Start()
	})
}

// Starting resets the throttle and takes a lock, get and cancel inspect it, and
// stats and steps have a script each.
func TestEveryScriptRunsOnAClusterWithBracesInNames(t *testing.T) {
	t.Parallel()
	set := testbed.RedisCluster(t)
	r := newRedisRig(t, set.URL(), never)
	r.submit(`{"type": "puppet", "id": "{a}", "key": "{b}", "job": "}{c}", "each": [0, 1], "backoff": "10ms"}`)
	r.submit(`{"type": "puppet", "id": "{}{d}", "key": "{e", "delay": "1h"}`)
	retried, canceled := r.puppet.next(), r.puppet.next()
	r.awaitCounts(2, 0)
	if got := r.get(canceled.ID); got.State != schema.StateRunning || got.Worker != "{w}" {
		t.Fatalf("%q is %s on %q, want it running on {w}", got.ID, got.State, got.Worker)
	}

	retried.fail(errBroken)
	r.puppet.expect(retried.ID, 2).complete("A")
	wantResult(t, r.wait(retried.ID), `"A"`)
	r.cancel(canceled.ID)
	canceled.expectStop(worker.ErrCanceled)
	canceled.complete("")
	wantState(t, r.cancel("{}{d}"), schema.StateCanceled, 0)
	r.awaitIdle()

	for _, node := range set.Nodes() {
		if errors := node.Do("INFO", "errorstats"); strings.Contains(errors, "CROSSSLOT") || strings.Contains(errors, "MOVED") {
			t.Errorf("%s has refused keys: %s", node.Addr(), errors)
		}
	}
}
