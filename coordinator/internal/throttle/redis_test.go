package throttle

import (
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/taskweir/taskweir/internal/testbed"
)

// replicas returns two rigs that share a started throttle.
func replicas(t *testing.T, url string) (first, second *rig, r *Redis) {
	t.Helper()
	r = openRedis(t, url, "test")
	first, second = &rig{TB: t, throttle: r}, &rig{TB: t, throttle: openRedis(t, url, "test")}
	first.start(Limits{})
	return first, second, r
}

// wantRecovery checks that only a new epoch ends the staleness that first finds.
func wantRecovery(first, second *rig) {
	first.Helper()
	first.wantStale()
	second.wantStale()
	second.must(second.throttle.Reset(second.Context(), Reset{Epoch: first.epoch}))
	second.wantStale()
	first.start(Limits{})
	equal(second, "stats", second.stats(), newStats(first.epoch, 0, 0))
}

func TestRedisEmptied(t *testing.T) {
	t.Parallel()
	first, second, r := replicas(t, testbed.Redis(t).URL())
	first.offer(first.ticket("a", "x", 1))
	first.must(r.client.FlushAll(t.Context()).Err())
	first.must(r.client.ScriptFlush(t.Context()).Err())
	wantRecovery(first, second)
}

func TestRedisRestartedFromSnapshot(t *testing.T) {
	t.Parallel()
	server := testbed.Redis(t)
	first, _, r := replicas(t, server.URL())
	first.must(r.client.Save(t.Context()).Err())
	first.offer(first.ticket("a", "x", 1))
	server.Stop()
	_, err := r.Step(t.Context(), Step{})
	if err == nil || errors.Is(err, ErrStale) {
		t.Fatalf("got the error %v while Redis is away", err)
	}
	server.Start()

	// A caller that has seen nothing can tell by the replication id alone.
	newcomer := &rig{TB: t, throttle: openRedis(t, server.URL(), "test"), epoch: first.epoch}
	testbed.Eventually(t, "the snapshot", func() bool { return r.client.Exists(t.Context(), r.keyspace.Load().stateKeys[0]).Val() == 1 })
	wantRecovery(newcomer, first)
}

func TestRedisRolledBack(t *testing.T) {
	t.Parallel()
	for name, progress := range map[string]func(*rig){
		"by a step":   func(r *rig) { r.step(Step{}) },
		"by an epoch": func(r *rig) { r.start(Limits{}) },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			first, second, r := replicas(t, testbed.Redis(t).URL())
			dump, err := r.client.Dump(t.Context(), r.keyspace.Load().stateKeys[0]).Result()
			first.must(err)
			progress(first)
			first.must(r.client.RestoreReplace(t.Context(), r.keyspace.Load().stateKeys[0], 0, dump).Err())
			wantRecovery(first, second)
		})
	}
}

func TestRedisFailedOver(t *testing.T) {
	t.Parallel()
	master, standby := testbed.Redis(t), testbed.Redis(t)
	first, _, r := replicas(t, master.URL())
	promoted := openRedis(t, standby.URL(), "test")
	host, port, _ := strings.Cut(master.Addr(), ":")
	first.must(r.client.ConfigSet(t.Context(), "repl-diskless-sync-delay", "0").Err())
	first.must(promoted.client.Do(t.Context(), "REPLICAOF", host, port).Err())
	copied := func() bool { return promoted.client.Exists(t.Context(), r.keyspace.Load().stateKeys[0]).Val() == 1 }
	testbed.Eventually(t, "the first copy", copied)

	first.step(Step{}) // notes the replication id that the first standby caused
	testbed.Eventually(t, "the copy of that step", func() bool {
		head := func(r *Redis) string { return r.client.HGet(t.Context(), r.keyspace.Load().stateKeys[0], "h").Val() }
		return head(promoted) == head(r)
	})
	first.must(promoted.client.Do(t.Context(), "REPLICAOF", "NO", "ONE").Err())
	first.offer(first.ticket("lost", "x", 1))
	wantRecovery(&rig{TB: t, throttle: promoted, epoch: first.epoch}, &rig{TB: t, throttle: openRedis(t, standby.URL(), "test")})
}

func TestAFullRedisRefusesOffersAndStillDrains(t *testing.T) {
	t.Parallel()
	first, _, r := replicas(t, testbed.Redis(t).URL())
	first.offer(first.ticket("a", "x", 3))
	first.must(r.client.ConfigSet(t.Context(), "maxmemory", "1").Err())
	_, err := r.Step(t.Context(), Step{Offers: []Offer{first.ticket("b", "x", 1)}})
	wantError(t, err, "maxmemory")

	granted := first.join("s", 1, "x")
	first.wantGrants(granted, "s a 1")
	first.wantGrants(first.finish(granted), "s a 2")
	first.wantStats("x", TypeStats{Running: 1, Workers: 1})
}

func TestRedisDoesNotResend(t *testing.T) {
	t.Parallel()
	server := testbed.Redis(t)
	proxy := testbed.NewProxy(t, server.Addr())
	cutOff, _, _ := replicas(t, "redis://"+proxy.Addr())
	cutOff.step(Step{})
	proxy.DropReplies(true)
	_, err := cutOff.throttle.Step(t.Context(), Step{Offers: []Offer{cutOff.ticket("a", "x", 1)}})
	wantError(t, err, "EOF")
	equal(t, "lost replies", proxy.Dropped(), 1)

	direct := openRedis(t, server.URL(), "test")
	(&rig{TB: t, throttle: direct}).wantStats("x", TypeStats{Queued: 1})
	equal(t, "steps", direct.seen.steps, 2)
}

func TestRedisKeepsTimeAndNamespacesApart(t *testing.T) {
	t.Parallel()
	url := testbed.Redis(t).URL()
	first, _, r := replicas(t, url)
	first.offer(first.ticket("a", "{x}", 1))
	before := Stamp(time.Now().UnixMicro())
	stamp := first.join("s", 1, "{x}").Batches[0].Stamp
	if after := Stamp(time.Now().UnixMicro()); stamp < before || stamp > after {
		t.Errorf("the stamp %d is not from %d to %d", stamp, before, after)
	}
	for _, key := range r.client.Keys(t.Context(), "*").Val() {
		if !strings.HasPrefix(key, "taskweir:{test}:") {
			t.Errorf("the key %q lacks the hash tag", key)
		}
	}
	(&rig{TB: t, throttle: openRedis(t, url, "other")}).start(Limits{})
	first.wantStats("{x}", TypeStats{Running: 1, Workers: 1})
}

func TestOpenRedisNamesTheCause(t *testing.T) {
	t.Parallel()
	server, stopped := testbed.Redis(t), testbed.Redis(t)
	stopped.Stop()
	admin := openRedis(t, server.URL(), "test").client
	if err := admin.ConfigSet(t.Context(), "maxmemory-policy", "allkeys-lru").Err(); err != nil {
		t.Fatal(err)
	}
	openRedis(t, server.URL(), "test") // Without a maxmemory nothing is evicted.
	if err := admin.ConfigSet(t.Context(), "maxmemory", "1gb").Err(); err != nil {
		t.Fatal(err)
	}
	for url, cause := range map[string]string{
		server.Addr():                                       "bad Redis URL",
		"http://:hunter2@" + server.Addr():                  "bad Redis URL",
		"redis://:hunter2%zz@" + server.Addr():              "percent-encoded",
		"redis://:1/hunter2@" + server.Addr():               "percent-encoded",
		"redis://:1?hunter2@" + server.Addr():               "percent-encoded",
		"redis://:hunter2@" + server.Addr() + "/first":      "database number",
		"redis://nobody:hunter2@" + server.Addr():           "WRONGPASS",
		"redis://:hunter2@" + stopped.Addr():                "cannot use Redis at " + stopped.Addr(),
		"redis://" + server.Addr() + "?unheard_of_option=1": "unheard_of_option",
		server.URL(): "allkeys-lru",
	} {
		_, err := OpenRedis(t.Context(), url, Access{}, "test")
		wantError(t, err, cause)
		if strings.Contains(err.Error(), "hunter2") {
			t.Errorf("the error shows the password: %v", err)
		}
	}
}

func TestOldRedisIsRefused(t *testing.T) {
	t.Parallel()
	for _, release := range []string{"5.9.0", "6.0.20", "unknown"} {
		wantError(t, parseInfo("redis_version:"+release+"\r\n").checkVersion(), release)
	}
	for _, release := range []string{"6.2.0", "7.0.15", "10.0.0"} {
		equal(t, release, parseInfo("redis_version:"+release+"\r\n").checkVersion(), nil)
	}
}
