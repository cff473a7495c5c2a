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

// An ordeal is a system of two coordinators and a limit of two, whose Redis a test
// is about to break. Its worker has room for more than the limit.
type ordeal struct {
	*system
	puppet *puppet
	meter  *meter
	tasks  int
}

func newOrdeal(t *testing.T, redisURL string, lease time.Duration) *ordeal {
	t.Helper()
	s := newSystem(t, coordinator.Config{Redis: redisURL, MaxRunning: 2, Lease: lease})
	s.addCoordinator()
	s.addCoordinator()
	o := &ordeal{system: s, puppet: s.newPuppet(), meter: newMeter()}
	s.addWorkerOn(s.nats.Connect(t), worker.Config{Name: "{w}", Concurrency: 8}, handlers{"puppet": o.meter.around(o.puppet.handle)})
	s.awaitWorkers("puppet", 1)
	return o
}

// endure strikes while both slots are in use and more tasks wait. Then one task is
// submitted and one ends, and after that Redis is mended.
func (o *ordeal) endure(strike, mend func()) {
	o.t.Helper()
	var ids []string
	submit := func() {
		o.tasks++
		ids = append(ids, fmt.Sprintf("{%d}", o.tasks))
		o.submit(`{"type": "puppet", "id": %q}`, ids[len(ids)-1])
	}
	finish := func(a *attempt) { a.complete(a.ID) }
	for range 4 {
		submit()
	}
	long, short := o.puppet.next(), o.puppet.next()
	o.awaitCounts(2, 2)

	strike()
	submit()
	finish(short)
	wantState(o.t, o.wait(short.ID), schema.StateCompleted, 1)
	mend()

	// The long task has kept its slot, so the others go through one by one.
	for queued := 2; queued >= 0; queued-- {
		next := o.puppet.next()
		o.awaitCounts(2, queued)
		finish(next)
	}
	o.check(long.ctx.Err())
	finish(long)
	for _, id := range ids {
		wantResult(o.t, o.wait(id), strconv.Quote(id))
	}
	o.awaitIdle()
	o.meter.expect(o.system, o.tasks, 2)
}

func unaided() {}

func TestWorkResumesWhenRedisLosesItsState(t *testing.T) {
	t.Parallel()
	redis := testbed.Redis(t)
	o := newOrdeal(t, redis.URL(), never)

	t.Log("emptied")
	o.endure(func() {
		redis.Do("FLUSHALL")
		redis.Do("SCRIPT", "FLUSH")
	}, unaided)

	t.Log("restarted")
	o.endure(redis.Stop, redis.Start)

	t.Log("rolled back to when every slot was free")
	redis.Do("SAVE")
	o.endure(redis.Stop, redis.Start)

	t.Log("rolled back to an earlier epoch")
	o.endure(redis.Stop, redis.Start)
}

func TestWorkResumesAfterSentinelFailovers(t *testing.T) {
	t.Parallel()
	set := testbed.RedisSentinel(t)
	o := newOrdeal(t, set.URL(), never)
	o.endure(set.Failover, unaided)
	o.endure(set.Failover, unaided)
}

func TestWorkResumesAfterAClusterFailover(t *testing.T) {
	t.Parallel()
	set := testbed.RedisCluster(t)
	o := newOrdeal(t, set.URL(), never)
	o.endure(func() { set.Failover("{taskweir}") }, unaided)
}

func TestWorkResumesWhenRedisIsAwayTwiceForLong(t *testing.T) {
	t.Parallel()
	// Longer than the lease, and than the 10 seconds that a coordinator gives a request.
	const absence = 11 * time.Second
	redis := testbed.Redis(t)
	o := newOrdeal(t, redis.URL(), 2*shortLease)

	t.Log("it hangs")
	o.endure(func() { redis.Do("CLIENT", "PAUSE", absence.Milliseconds(), "ALL") }, unaided)

	t.Log("it refuses connections")
	o.endure(redis.Stop, func() {
		time.Sleep(absence) // the time is the fault
		redis.Start()
	})
}

// Starting resets the throttle and takes a lock, get and cancel inspect it, and
// stats and steps have a script each.
func TestEveryScriptRunsOnAClusterWithBracesInNames(t *testing.T) {
	t.Parallel()
	set := testbed.RedisCluster(t)
	o := newOrdeal(t, set.URL(), never)
	o.submit(`{"type": "puppet", "id": "{a}", "key": "{b}", "job": "}{c}", "each": [0, 1], "backoff": "10ms"}`)
	o.submit(`{"type": "puppet", "id": "{}{d}", "key": "{e", "delay": "1h"}`)
	retried, canceled := o.puppet.next(), o.puppet.next()
	o.awaitCounts(2, 0)
	if got := o.get(canceled.ID); got.State != schema.StateRunning || got.Worker != "{w}" {
		t.Fatalf("%q is %s on %q, want it running on {w}", got.ID, got.State, got.Worker)
	}

	retried.fail(errBroken)
	o.puppet.expect(retried.ID, 2).complete("A")
	wantResult(t, o.wait(retried.ID), `"A"`)
	o.cancel(canceled.ID)
	canceled.expectStop(worker.ErrCanceled)
	canceled.complete("")
	wantState(t, o.cancel("{}{d}"), schema.StateCanceled, 0)
	o.awaitIdle()

	for _, node := range set.Nodes() {
		if errors := node.Do("INFO", "errorstats"); strings.Contains(errors, "CROSSSLOT") || strings.Contains(errors, "MOVED") {
			t.Errorf("%s has refused keys: %s", node.Addr(), errors)
		}
	}
}
