package httpapi_test

import (
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/taskweir/taskweir/client"
	"github.com/taskweir/taskweir/cmd/taskweir/internal/httpapi"
	"github.com/taskweir/taskweir/internal/testbed"
	"github.com/taskweir/taskweir/test/taskweirtest"
)

// An exchange is a request, and the status and a part of the body that answer it.
type exchange struct {
	request, header, body string
	status                int
	want                  string
}

func TestTasks(t *testing.T) {
	t.Parallel()
	const task = `{"type": "t", "id": "refused"}`
	url := serve(t, testbed.Connect(t, taskweirtest.Start(t).URL), client.Config{})
	testbed.Eventually(t, "the server to be ready", func() bool {
		status, _ := exchange{request: "GET /readyz"}.send(t, url)
		return status == http.StatusOK
	})
	for _, e := range []exchange{
		{"GET /healthz", "", "", 200, "ok"},
		{"POST /v1/tasks", "", `{"type": "t", "id": "a/b c?"}`, 200, `"id":"a/b c?","type":"t","state":"queued"`},
		{"GET /v1/tasks/a%2Fb%20c%3F", "", "", 200, `"id":"a/b c?"`},
		{"POST /v1/tasks", "", `{"type": "t", "id": "g", "each": [1, 2]}`, 200, `"total":2`},
		{"GET /v1/tasks/g%231", "", "", 200, `"id":"g#1"`},
		{"POST /v1/tasks", "", `{"id": "h", "graph": [{"name": "a", "type": "t"}, {"name": "b", "type": "t", "needs": ["a"]}]}`, 200, `"total":2`},
		{"GET /v1/tasks/h%23b", "", "", 200, `"state":"waiting"`},

		{"POST /v1/tasks", "", `{"type": `, 400, "not valid JSON"},
		{"POST /v1/tasks", "", `{"type": "t", "prio": 1}`, 400, `\"prio\"`},
		{"POST /v1/tasks", "", `{"type": "t", "priority": 10}`, 400, `\"priority\"`},
		{"POST /v1/tasks", "", strings.Repeat(" ", 1<<20) + task, 413, "too_large"},
		{"DELETE /v1/tasks/g", "", "", 405, "Not Allowed"},

		{"POST /v1/tasks", "Sec-Fetch-Site: cross-site", task, 403, "other sites"},
		{"POST /v1/tasks", "Origin: https://other.example", task, 403, "other sites"},
		{"GET /v1/tasks/g", "Sec-Fetch-Site: cross-site", "", 403, "other sites"},
		{"POST /v1/tasks", "Host: other.example", task, 403, "--http-allow-host"},
		{"GET /v1/tasks/refused", "", "", 404, "not_found"},
		{"GET /v1/tasks/g", "Sec-Fetch-Site: same-origin", "", 200, `"id":"g"`},
		{"GET /v1/tasks/g", "Host: Tasks.example:80", "", 200, `"id":"g"`},
		{"GET /v1/tasks/g", "Host: localhost", "", 200, `"id":"g"`},
		{"GET /healthz", "Host: other.example", "", 200, "ok"},
	} {
		e.check(t, url)
	}
}

func TestWithoutACoordinator(t *testing.T) {
	t.Parallel()
	url := serve(t, testbed.NATS(t).Connect(t), client.Config{RetryFor: 100 * time.Millisecond})
	exchange{"GET /v1/stats", "", "", 503, "no coordinator is running"}.check(t, url)
	exchange{"GET /healthz", "", "", 200, "ok"}.check(t, url)
	exchange{"POST /v1/tasks", "", `{"type": "t"}`, 503, "unavailable"}.check(t, url)
}

func serve(t *testing.T, nc *nats.Conn, cfg client.Config) (url string) {
	t.Helper()
	server, err := httpapi.Listen(httpapi.Config{Listen: ":0", Hosts: []string{"tasks.example"}, Logger: testbed.Logger(t)})
	if err != nil {
		t.Fatal(err)
	}
	if !strings.HasPrefix(server.URL(), "http://127.0.0.1:") {
		t.Errorf("listening on %s, not on loopback", server.URL())
	}
	done := make(chan error)
	go func() { done <- server.Run(t.Context(), nc, cfg) }()
	t.Cleanup(func() {
		if err := <-done; err != nil {
			t.Error(err)
		}
	})
	return server.URL()
}

func (e exchange) check(t *testing.T, url string) {
	t.Helper()
	if status, body := e.send(t, url); status != e.status || !strings.Contains(body, e.want) {
		t.Errorf("%s %s: got %d %s; want %d with %s", e.request, e.header, status, body, e.status, e.want)
	}
}

func (e exchange) send(t *testing.T, url string) (status int, answer string) {
	t.Helper()
	method, path, _ := strings.Cut(e.request, " ")
	request, err := http.NewRequestWithContext(t.Context(), method, url+path, strings.NewReader(e.body))
	if err != nil {
		t.Fatal(err)
	}
	if name, value, ok := strings.Cut(e.header, ": "); name == "Host" {
		request.Host = value
	} else if ok {
		request.Header.Set(name, value)
	}
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if err != nil {
		t.Fatal(err)
	}
	return response.StatusCode, string(body)
}
