package httpapi_test

import (
	"bufio"
	"io"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/taskweir/taskweir/client"
	"github.com/taskweir/taskweir/cmd/taskweir/internal/demo"
	"github.com/taskweir/taskweir/internal/testbed"
	"github.com/taskweir/taskweir/test/taskweirtest"
)

// start runs a system with the demo types, and returns the URL of its API.
func start(t *testing.T) (url string) {
	t.Helper()
	system := taskweirtest.Start(t)
	demo.Register(system.Worker)
	url = serve(t, testbed.Connect(t, system.URL), client.Config{})
	testbed.Eventually(t, "the worker to be known", func() bool {
		_, stats := exchange{request: "GET /v1/stats"}.send(t, url)
		return strings.Contains(stats, "demo.echo")
	})
	return url
}

func TestEveryRoute(t *testing.T) {
	t.Parallel()
	const big = `[9007199254740993,1e400,1.10]`
	url := start(t)
	s := fetchSpec(t, url)
	var used []string
	for _, e := range []exchange{
		{"POST /v1/run", "", `{"type": "demo.echo", "id": "../a//b/", "args": ` + big + `}`, 200, `"result":` + big},
		{"POST /v1/run", "", `{"type": "demo.fail", "id": "..", "max_attempts": 1, "job": "é &"}`, 200, `"state":"failed"`},
		{"GET /v1/tasks/..%2Fa%2F%2Fb%2F?details=true&wait=1s", "", "", 200, `"args":` + big},
		{"POST /v1/get", "", `{"id": ".."}`, 200, `"kind":"demo.fail"`},
		{"GET /v1/tasks?job=%C3%A9+%26&limit=1", "", "", 200, `"id":".."`},
		{"POST /v1/list", "", `{"state": "completed"}`, 200, `"id":"../a//b/"`},
		{"POST /v1/job", "", `{"job": "é &"}`, 200, `"failed":1`},
		{"POST /v1/watch", "", `{"ids": ["../a//b/", "nobody"]}`, 200, `"result":` + big},

		{"POST /v1/limits", "", `{"types": {"demo.fail": {"paused": true}}}`, 200, `"paused":true`},
		{"GET /v1/limits", "", "", 200, `"paused":true`},
		{"POST /v1/get_limits", "", `{}`, 200, `"paused":true`},
		{"POST /v1/retry", "", `{"id": ".."}`, 200, `"state":"queued"`},
		{"GET /v1/tasks/%2E%2E?wait=10ms", "", "", 200, `"code":"paused"`},
		{"POST /v1/cancel", "", `{"id": ".."}`, 200, `"state":"canceled"`},
		{"POST /v1/delete", "", `{"id": ".."}`, 200, `"changed":1`},
		{"POST /v1/bulk", "", `{"action": "delete", "type": "demo.echo"}`, 200, `"changed":1`},
		{"GET /v1/stats", "", "", 200, `"ended_since_reset":`},
		{"POST /v1/stats", "", `{}`, 200, `"demo.echo":{`},
		{"GET /v1/workers", "", "", 200, `"demo.echo"`},
		{"POST /v1/workers", "", `{}`, 200, `"demo.echo"`},

		{"POST /v1/tasks", "", `{"id": "g", "graph": [{"name": "a", "type": "t"}, {"name": "b", "type": "t", "after": ["a"]}]}`, 200, `"total":2`},
		{"POST /v1/tasks", "", `{"id": "g", "type": "t"}`, 200, `"duplicate":true`},
		{"POST /v1/graph", "", `{"id": "g"}`, 200, `"waits_for":["a"]`},
		{"POST /v1/resume", "", `{"id": "g#a", "args": ` + big + `}`, 200, `"id":"g#a"`},
		{"POST /v1/history", "", `{"id": "g#a"}`, 200, `"args":` + big},

		{"POST /v1/set_schedule", "", `{"name": "s", "cron": "@yearly", "task": {"type": "t", "args": ` + big + `}}`, 200, `"next_at"`},
		{"POST /v1/pause_schedule", "", `{"name": "s"}`, 200, `"paused":true`},
		{"GET /v1/schedules", "", "", 200, `"args":` + big},
		{"POST /v1/unpause_schedule", "", `{"name": "s"}`, 200, `"next_at"`},
		{"POST /v1/delete_schedule", "", `{"name": "s"}`, 200, `"name":"s"`},
		{"POST /v1/schedules", "", `{}`, 200, `"schedules":[]`},
	} {
		used = append(used, s.check(e))
	}
	for _, route := range s.routes() {
		if !slices.Contains(used, route) {
			t.Errorf("%s is not tested", route)
		}
	}
}

func TestBadRequests(t *testing.T) {
	t.Parallel()
	url := start(t)
	for _, e := range []exchange{
		{"POST /v1/cancel", "", `{"id": "nobody"}`, 404, "not_found"},
		{"POST /v1/cancel", "", `{"name": "a"}`, 400, `\"name\" is unknown`},
		{"POST /v1/limits", "", `{"global": `, 400, "not valid JSON"},
		{"POST /v1/run", "", strings.Repeat(" ", 1<<20+1), 413, "too_large"},
		{"POST /v1/watch", "", `{"ids": ["a"], "reply_to": "_INBOX.a"}`, 400, "reply_to"},
		{"POST /v1/watch", "", `{"ids": ["a"], "events": "some"}`, 400, "events"},
		{"GET /v1/tasks?limit=many", "", "", 400, "whole number"},
		{"GET /v1/tasks?job=%FF", "", "", 400, "UTF-8"},
		{"GET /v1/tasks?state=failed&state=queued", "", "", 400, "repeated"},
		{"GET /v1/tasks/a?details=yes", "", "", 400, "true or false"},
		{"GET /v1/tasks/a?wait=soon", "", "", 400, "not a duration"},
		{"GET /v1/limits?global=1", "", "", 400, "unknown"},
		{"GET /v1/cancel", "", "", 405, "Not Allowed"},
		{"GET /static/js", "", "", 404, "not found"},
	} {
		e.check(t, url)
	}
}

func TestWatchFollowsTasksToTheirEnd(t *testing.T) {
	t.Parallel()
	url := start(t)
	exchange{"POST /v1/limits", "", `{"types": {"demo.echo": {"paused": true}}}`, 200, "paused"}.check(t, url)
	exchange{"POST /v1/tasks", "", "{\"type\": \"demo.echo\", \"id\": \"a\", \"args\": [1,\n2]}", 200, "queued"}.check(t, url)

	request, err := http.NewRequestWithContext(t.Context(), http.MethodPost, url+"/v1/watch", strings.NewReader(`{"ids": ["a", "b"]}`))
	if err != nil {
		t.Fatal(err)
	}
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	lines := bufio.NewReader(response.Body)
	for _, want := range []string{`{"missing":["b"]}`, `"state":"queued"`} {
		if line, err := lines.ReadString('\n'); !strings.Contains(line, want) {
			t.Fatalf("got %q (%v), want a line with %s", line, err, want)
		}
	}
	exchange{"POST /v1/limits", "", `{"types": {"demo.echo": {"paused": false}}}`, 200, "global"}.check(t, url)
	if rest, err := io.ReadAll(lines); err != nil || !strings.Contains(string(rest), `"result":[1,2]`) {
		t.Errorf("the stream ended with %q (%v), want the result on one line", rest, err)
	}
}

func TestWatchDeliversMoreResultsThanItBuffers(t *testing.T) {
	t.Parallel()
	url, ids := start(t), []string{"a", "b", "c", "d"}
	for _, id := range ids {
		exchange{"POST /v1/run", "", `{"type": "demo.echo", "id": "` + id + `", "args": "` + strings.Repeat("x", 800<<10) + `"}`, 200, "completed"}.check(t, url)
	}
	request, err := http.NewRequestWithContext(t.Context(), http.MethodPost, url+"/v1/watch", strings.NewReader(`{"ids": ["a", "b", "c", "d"]}`))
	if err != nil {
		t.Fatal(err)
	}
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	if all, err := io.ReadAll(response.Body); err != nil || strings.Count(string(all), `"state":"completed"`) != len(ids) {
		t.Errorf("the stream ended after %d bytes (%v), want the end of each task", len(all), err)
	}
}
