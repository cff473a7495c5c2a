package compat

import (
	"encoding/json"
	"io"
	"io/fs"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/taskweir/taskweir/internal/testbed"
	"github.com/taskweir/taskweir/schema"
)

const httpRoutes baseline = "testdata/routes.txt"

var (
	monitorRoutes = []string{"GET /healthz", "GET /readyz", "GET /metrics"}
	pathParameter = regexp.MustCompile(`\{\w+\}`)
)

func TestHTTPRoutes(t *testing.T) {
	t.Parallel()
	nats, api, serveMonitor, workerMonitor := testbed.FreeAddr(t), testbed.FreeAddr(t), testbed.FreeAddr(t), testbed.FreeAddr(t)
	testbed.Service(t, "serve", "--listen", nats, "--http", api, "--metrics", serveMonitor, "--data", t.TempDir())
	testbed.Service(t, "worker", "--nats", "nats://"+nats, "--demo", "--metrics", workerMonitor)

	httpRoutes.hold(t, slices.Concat(
		servedRoutes(t, "serve --http", api, slices.Concat(monitorRoutes, fileRoutes(t), openAPIRoutes(t))),
		servedRoutes(t, "serve --metrics", serveMonitor, monitorRoutes),
		servedRoutes(t, "worker --metrics", workerMonitor, monitorRoutes),
	))
}

// fileRoutes lists the dashboard, the OpenAPI document and the JSON Schemas.
func fileRoutes(t *testing.T) []string {
	schemas, err := fs.Glob(schema.Files(), "json/*")
	check(t, err)
	routes := []string{"GET /", "GET /openapi.json"}
	for _, name := range schemas {
		routes = append(routes, "GET /"+name)
	}
	return routes
}

// openAPIRoutes lists the task API. A test of the server keeps that document complete.
func openAPIRoutes(t *testing.T) (routes []string) {
	text, err := fs.ReadFile(schema.Files(), "openapi.json")
	check(t, err)
	var document struct {
		Paths map[string]map[string]json.RawMessage `json:"paths"`
	}
	check(t, json.Unmarshal(text, &document))
	for path, operations := range document.Paths {
		for method := range operations {
			routes = append(routes, strings.ToUpper(method)+" "+path)
		}
	}
	return routes
}

// servedRoutes returns a baseline line for each of the routes that the server at addr has.
func servedRoutes(t *testing.T, server, addr string, routes []string) (lines []string) {
	for _, route := range routes {
		if hasRoute(t, addr, route) {
			lines = append(lines, server+" "+route)
		}
	}
	return lines
}

// hasRoute reports whether a request reaches a handler. A handler succeeds, or
// answers with an error in JSON. The router's own 404, 405 or redirect is neither.
func hasRoute(t *testing.T, addr, route string) bool {
	method, path, _ := strings.Cut(pathParameter.ReplaceAllString(route, "x"), " ")
	var body io.Reader
	if method != http.MethodGet {
		body = strings.NewReader("{}")
	}
	request, err := http.NewRequestWithContext(t.Context(), method, "http://"+addr+path, body)
	check(t, err)
	response, err := http.DefaultTransport.RoundTrip(request) // a client would follow redirects
	check(t, err)
	defer response.Body.Close()
	return response.StatusCode == http.StatusOK || response.Header.Get("Content-Type") == "application/json"
}
