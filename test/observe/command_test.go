package observe

import (
	"maps"
	"net/http"
	"os"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/taskweir/taskweir/internal/testbed"
	"github.com/taskweir/taskweir/schema"
)

func awaitProbe(t *testing.T, url string, status int, text string) {
	t.Helper()
	testbed.Eventually(t, url+" to say "+text, func() bool {
		got, body := fetch(t, url)
		return got == status && strings.Contains(body, text)
	})
}

func TestReadinessIsThatOfTheProcessItself(t *testing.T) {
	ctx, server, redis := begin(t), testbed.NATS(t), testbed.Redis(t)
	toNATS, toRedis := testbed.NewProxy(t, server.Addr()), testbed.NewProxy(t, redis.Addr())
	w := testbed.Service(t, "worker", "--nats", server.URL(), "--demo", "--metrics", ":0", "--drain-timeout", "1h")
	worker := addressOf(t, w, "metrics")
	awaitProbe(t, worker+"/readyz", 503, "no session")
	awaitProbe(t, worker+"/healthz", 200, "ok")

	healthy := addressOf(t, testbed.Service(t, "coordinator", "--nats", server.URL(), "--redis", redis.URL(), "--metrics", ":0"), "metrics")
	p := testbed.Service(t, "coordinator", "--nats", "nats://"+toNATS.Addr(), "--redis", "redis://"+toRedis.Addr(), "--http", ":0", "--http-token", "s3cret")
	cutOff := addressOf(t, p, "http")
	awaitProbe(t, worker+"/readyz", 200, "ok")
	if status, _ := fetch(t, healthy+"/v1/stats"); status != http.StatusNotFound {
		t.Errorf("--metrics answers the API with %d", status)
	}

	for _, link := range []struct {
		proxy *testbed.Proxy
		name  string
	}{{toRedis, "Redis"}, {toNATS, "NATS"}} {
		awaitProbe(t, cutOff+"/readyz", 200, "ok")
		link.proxy.Cut()
		awaitProbe(t, cutOff+"/readyz", 503, link.name)
		awaitProbe(t, cutOff+"/healthz", 200, "ok")
		awaitProbe(t, healthy+"/readyz", 200, "ok")
		if got := await(t, cutOff, samples{"coordinator_ready": 0}); got.count("tasks_queued") > 0 {
			t.Errorf("without %s, a replica still reports the queues", link.name)
		}
		link.proxy.Restore()
	}
	awaitProbe(t, cutOff+"/readyz", 200, "ok")

	_, err := newClient(t, server.URL()).Publish(ctx, schema.Submission{Type: "demo.sleep", Args: []byte(`{"ms": 600000}`)})
	check(t, err)
	await(t, worker, samples{`worker_handlers_running{type="demo.sleep"}`: 1})
	w.Signal(syscall.SIGTERM)
	awaitProbe(t, worker+"/readyz", 503, "draining")
}

func TestLostLeasesAreCountedOnBothSides(t *testing.T) {
	ctx := begin(t)
	p := testbed.Service(t, "serve", "--listen", ":0", "--http", ":0", "--data", t.TempDir(), "--lease", "3s")
	url := addressOf(t, p, "nats")
	link := testbed.NewProxy(t, strings.TrimPrefix(url, "nats://"))
	worker := addressOf(t, testbed.Service(t, "worker", "--nats", "nats://"+link.Addr(), "--demo", "--metrics", ":0"), "metrics")
	_, err := newClient(t, url).Publish(ctx, schema.Submission{Type: "demo.sleep", Args: []byte(`{"ms": 600000}`), MaxAttempts: 1})
	check(t, err)
	await(t, worker, samples{`worker_handlers_running{type="demo.sleep"}`: 1})

	link.Cut()
	await(t, worker, samples{`worker_attempts_total{outcome="lease_lost",type="demo.sleep"}`: 1, "worker_ready": 0})
	await(t, addressOf(t, p, "http"), samples{"leases_lost_total": 1, `attempts_failed_total{code="worker_lost",type="demo.sleep"}`: 1})
}

func TestHostsAreCountedByWhyTheyEnd(t *testing.T) {
	ctx := begin(t)
	url := addressOf(t, testbed.Service(t, "serve", "--listen", ":0", "--http", "", "--data", t.TempDir()), "nats")
	const host = `echo '{"ready": true}' >&4; while read -r task <&3; do echo '{"id": "once", "result": 1}' >&4; done`
	w := testbed.Service(t, "worker", "--nats", url, "--host", "t="+host, "--recycle-after-tasks", "1", "--metrics", ":0")
	run(ctx, t, newClient(t, url), schema.Submission{Type: "t", ID: "once"})
	await(t, addressOf(t, w, "metrics"), samples{`worker_host_recycles_total{cause="tasks"}`: 1, `worker_host_recycles_total{cause="crashed"}`: 0})
}

var (
	// selector matches a metric with its labels, in a scrape or in PromQL.
	selector = regexp.MustCompile(`taskweir_(\w+)(?:\{(.*?)\})?`)
	matcher  = regexp.MustCompile(`(\w+)=~?\\?"([^"\\]*)`)
	// suffix ends the series of a histogram.
	suffix = regexp.MustCompile(`_(bucket|sum|count)$`)
)

func TestTheDashboardTheAlertsAndTheManualNameRealMetrics(t *testing.T) {
	ctx := begin(t)
	p := testbed.Service(t, "serve", "--listen", ":0", "--http", "", "--metrics", ":0", "--data", t.TempDir(), "--demo-worker",
		"--max-running", "9", "--max-running-type", "demo.echo=1")
	c, url := newClient(t, addressOf(t, p, "nats")), addressOf(t, p, "metrics")
	run(ctx, t, c, schema.Submission{Type: "demo.echo"})
	_, err := c.Publish(ctx, schema.Submission{Type: "orphan"})
	check(t, err)
	var scraped []string
	testbed.Eventually(t, "a type to be held back", func() bool {
		got := scrape(t, url)
		scraped = slices.Collect(maps.Keys(got))
		return got.count("held_back") > 0
	})
	scraped = append(scraped, stalledSeries(t)...)

	for _, file := range []string{"deployments/grafana/taskweir.json", "deployments/alerts/taskweir.yaml", "docs/observability.md"} {
		uses := selector.FindAllStringSubmatch(readFile(t, file), -1)
		if len(uses) == 0 {
			t.Errorf("%s names no metric", file)
		}
		for _, use := range uses {
			if !selects(scraped, use[1], use[2]) {
				t.Errorf("%s has %s, which selects nothing of a scrape", file, use[0])
			}
		}
	}
	manual := readFile(t, "docs/observability.md")
	for _, series := range scraped {
		if name, _, _ := strings.Cut(series, "{"); !strings.Contains(manual, "`taskweir_"+suffix.ReplaceAllString(name, "")+"`") {
			t.Errorf("docs/observability.md does not list taskweir_%s", name)
		}
	}
}

// selects reports whether the metric is among the scraped, with each label and each
// value that matchers name. A variable is any value, and Prometheus adds the namespace.
func selects(scraped []string, metric, matchers string) bool {
	has := func(label string) bool {
		return slices.ContainsFunc(scraped, func(series string) bool {
			name, labels, _ := strings.Cut(series, "{")
			return (name == metric || name == metric+"_bucket" && matchers == "") && strings.Contains(labels, label)
		})
	}
	found := has("")
	for _, m := range matcher.FindAllStringSubmatch(matchers, -1) {
		for value := range strings.SplitSeq(m[2], "|") {
			found = found && (m[1] == "namespace" || strings.HasPrefix(value, "$") && has(m[1]+"=") || has(m[1]+`="`+value+`"`))
		}
	}
	return found
}

func readFile(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile("../../" + path)
	check(t, err)
	return string(text)
}
