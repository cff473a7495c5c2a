package observe

import (
	"maps"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/taskweir/taskweir/internal/testbed"
	"github.com/taskweir/taskweir/schema"
)

// stalledSeries returns the series of a coordinator that has lost Redis.
func stalledSeries(t *testing.T) []string {
	t.Helper()
	redis := testbed.Redis(t)
	url := addressOf(t, testbed.Service(t, "coordinator", "--nats", testbed.NATS(t).URL(), "--redis", redis.URL(), "--metrics", ":0"), "metrics")
	redis.Stop()
	return slices.Collect(maps.Keys(await(t, url, samples{redisStall: 1})))
}

const redisStall = `coordinator_stalled{cause="redis_unreachable",part="throttle"}`

func TestAStallIsNamedEverywhereAndLoggedOnce(t *testing.T) {
	ctx, server, redis := begin(t), testbed.NATS(t), testbed.Redis(t)
	coordinator := testbed.Service(t, "coordinator", "--nats", server.URL(), "--redis", redis.URL(), "--http", ":0")
	worker := testbed.Service(t, "worker", "--nats", server.URL(), "--demo")
	url, c := addressOf(t, coordinator, "http"), newClient(t, server.URL())
	run(ctx, t, c, schema.Submission{Type: "demo.echo"})

	const cause = "no task starts until the throttle is restored: Redis cannot be reached"
	redis.Stop()
	ids, err := c.Publish(ctx, schema.Submission{Type: "demo.echo"})
	check(t, err)
	await(t, url, samples{redisStall: 1})
	awaitProbe(t, url+"/readyz", 503, cause)
	awaitProbe(t, url+"/v1/stats", 503, cause+", since 2")
	status, err := c.Get(ctx, ids[0])
	if err != nil || status.Reason == nil || status.Reason.Message != cause {
		t.Errorf("the waiting task has the reason %v, with %v", status.Reason, err)
	}
	redis.Start()
	_, err = c.Wait(ctx, ids[0])
	check(t, err)
	awaitProbe(t, url+"/readyz", 200, "ok")
	coordinator.WaitFor("the throttle is restored\"\n")
	if got := scrape(t, url); got.count("coordinator_stalled") > 0 {
		t.Error("the metric outlasts the stall")
	}

	server.Stop()
	worker.WaitFor("lost the connection to NATS")
	testbed.Eventually(t, "a stall without NATS", func() bool { return scrape(t, url).count("coordinator_stalled") > 0 })
	server.Start()
	awaitProbe(t, url+"/readyz", 200, "ok")

	for _, p := range []*testbed.Process{coordinator, worker} {
		warnings := regexp.MustCompile(`level=(WARN|ERROR) msg="[^"]*"`).FindAllString(p.Output(), -1)
		for _, warning := range warnings {
			// Each cause has a line of its own: Redis is first away, and then empty.
			if n := strings.Count(p.Output(), warning); n > 3 {
				t.Fatalf("%s came %d times:\n%s", warning, n, p.Output())
			}
		}
	}
}

func TestStatsShowsAStallThatLetsItCount(t *testing.T) {
	ctx := begin(t)
	p := testbed.Service(t, "serve", "--listen", ":0", "--http", ":0", "--data", t.TempDir(), "--max-storage", "1MiB")
	url, nats := addressOf(t, p, "http"), addressOf(t, p, "nats")
	c, large := newClient(t, nats), schema.Submission{Type: "nobody", Args: []byte(`"` + strings.Repeat("x", 700_000) + `"`)}
	_, err := c.Publish(ctx, large)
	check(t, err)
	_, _ = c.Publish(ctx, large) // it may be refused already
	await(t, url, samples{`coordinator_stalled{cause="storage_full",part="storage"}`: 1, "coordinator_ready": 1})

	stats := testbed.Start(t, testbed.Command(t, testbed.Taskweir, "stats", "--nats", nats))
	check(t, stats.Wait())
	if !regexp.MustCompile(`(?s)nobody.*Stalled since 2.*: new tasks are refused: storage is full`).MatchString(stats.Output()) {
		t.Errorf("stats printed %s", stats.Output())
	}
}
