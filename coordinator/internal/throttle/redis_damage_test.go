package throttle

import (
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/taskweir/taskweir/internal/testbed"
)

var twoAnHour = Limits{Revision: 1, Types: map[string]TypeLimits{"rated": {Rate: 2, Per: time.Hour}}}

// fillEveryKey starts a throttle, and gives it a state in which each key exists.
// It returns the grants of the tasks that run.
func fillEveryKey(t *testing.T, r *Redis) (*rig, Result) {
	t.Helper()
	g := &rig{TB: t, throttle: r}
	g.start(twoAnHour)
	later, keyed := g.ticket("later", "x", 1), g.ticket("keyed", "rated", 7)
	later.Due, keyed.Key = time.Now().Add(time.Hour), "k"
	g.offer(later, keyed)
	running := g.join("s", 5, "rated")
	equal(t, "keys that exist", r.client.Exists(t.Context(), r.keyspace.Load().stateKeys...).Val(), int64(len(r.keyspace.Load().stateKeys)))
	return g, running
}

func TestALostKeyEndsTheEpoch(t *testing.T) {
	t.Parallel()
	url := testbed.Redis(t).URL()
	for i, name := range keyNames2 {
		t.Run(name, func(t *testing.T) {
			ns := newNamespace()
			r := openRedis(t, url, ns)
			first, _ := fillEveryKey(t, r)
			first.must(r.client.Del(t.Context(), r.keyspace.Load().stateKeys[i]).Err())
			wantRecovery(first, &rig{TB: t, throttle: openRedis(t, url, ns)})
		})
	}
}

func TestAKeyOfAnotherTypeEndsTheEpochWhenItIsUsed(t *testing.T) {
	t.Parallel()
	url := testbed.Redis(t).URL()
	for i, name := range keyNames2 {
		t.Run(name, func(t *testing.T) {
			ns := newNamespace()
			r := openRedis(t, url, ns)
			first, running := fillEveryKey(t, r)
			first.must(r.client.Set(t.Context(), r.keyspace.Load().stateKeys[i], "text", 0).Err())

			newcomer := &rig{TB: t, throttle: openRedis(t, url, ns), epoch: first.epoch}
			_, err := newcomer.throttle.Step(t.Context(), Step{
				Epoch: first.epoch, Releases: releases(running, false), Drops: []Drop{{"later", all}, {"keyed", all}}, Removals: []string{"s"},
			})
			if !errors.Is(err, ErrStale) {
				equal(t, "the cause", codeOf(err), codeDamaged)
			}
			wantRecovery(newcomer, first)
		})
	}
}

// olderStep changes the state as the scripts of release a979f19 do: it keeps the fields of
// the head that it does not know, and does not count the keys.
var olderStep = redis.NewScript(`
local head = cmsgpack.unpack(redis.call('HGET', KEYS[1], 'h'))
head.steps, head.nextRefill = head.steps + 1, nil
redis.call('UNLINK', KEYS[11])
return redis.call('HSET', KEYS[1], 'h', cmsgpack.pack(head))`)

func TestKeysThatAnOlderCoordinatorRemovesAreNotLost(t *testing.T) {
	t.Parallel()
	r := openRedis(t, testbed.Redis(t).URL(), "test")
	r.UseFormat(1)
	g, _ := fillEveryKey(t, r)
	g.must(olderStep.Run(t.Context(), r.client, r.keyspace.Load().stateKeys).Err())
	g.step(Step{})
	g.must(r.client.Del(t.Context(), r.keyspace.Load().stateKeys[1]).Err())
	g.wantStale()
}

func TestNoDamageKeepsALockForEver(t *testing.T) {
	t.Parallel()
	r := openRedis(t, testbed.Redis(t).URL(), "test")
	g := &rig{TB: t, throttle: r}
	for _, key := range r.lockKeys {
		for _, damage := range [][]any{{"DEL", key}, {"SET", key, "text"}} {
			for _, owner := range []string{"dead", "next"} {
				taken, err := r.TryLock(t.Context(), "rebuild", owner, time.Hour)
				g.must(err)
				if !taken {
					t.Fatalf("%s cannot take the lock after %v", owner, damage)
				}
				g.must(r.client.Do(t.Context(), damage...).Err())
			}
		}
	}
}

func TestANewReplicationIDAloneLosesNothing(t *testing.T) {
	t.Parallel()
	master, replica := testbed.Redis(t), testbed.Redis(t)
	g, _ := fillEveryKey(t, openRedis(t, master.URL(), "test"))
	replicationID := func() string { return parseInfo(master.Do("INFO", "replication"))["master_replid"] }
	host, port, _ := strings.Cut(master.Addr(), ":")
	master.Do("CONFIG", "SET", "repl-backlog-ttl", "1")
	for _, command := range [][]any{{"REPLICAOF", host, port}, {"REPLICAOF", "NO", "ONE"}} {
		before := replicationID()
		replica.Do(command...)
		testbed.Eventually(t, "a new replication id", func() bool { return replicationID() != before })
		g.wantStats("rated", TypeStats{Queued: 1, Running: 2, Workers: 1})
		g.wantGrants(g.step(Step{}))
	}
}

func TestAMasterThatWasAReplicaInBetweenIsNotTrusted(t *testing.T) {
	t.Parallel()
	master, other := testbed.Redis(t), testbed.Redis(t)
	first, second, _ := replicas(t, master.URL())
	other.Freeze()
	host, port, _ := strings.Cut(other.Addr(), ":")
	master.Do("REPLICAOF", host, port)
	master.Do("REPLICAOF", "NO", "ONE")
	wantRecovery(first, second)
}
