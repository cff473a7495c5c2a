package httpapi_test

import (
	"encoding/json"
	"fmt"
	"net/url"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/santhosh-tekuri/jsonschema/v6"

	"github.com/taskweir/taskweir/cmd/taskweir/internal/httpapi"
)

// A spec is the OpenAPI file, as a server gives it.
type spec struct {
	t        *testing.T
	server   string
	text     string
	compiler *jsonschema.Compiler
	Paths    map[string]map[string]struct {
		Parameters []struct{ Name, In string }
	}
}

func fetchSpec(t *testing.T, server string) *spec {
	t.Helper()
	s := &spec{t: t, server: server, compiler: jsonschema.NewCompiler()}
	s.compiler.UseLoader(s)
	_, s.text = exchange{request: "GET /openapi.json"}.send(t, server)
	if err := json.Unmarshal([]byte(s.text), s); err != nil {
		t.Fatal(err)
	}
	return s
}

// Load implements [jsonschema.URLLoader], for the test's own server alone.
func (s *spec) Load(address string) (any, error) {
	path, ok := strings.CutPrefix(address, s.server)
	if !ok {
		return nil, fmt.Errorf("%s is on another server", address)
	}
	_, text := exchange{request: "GET " + path}.send(s.t, s.server)
	return jsonschema.UnmarshalJSON(strings.NewReader(text))
}

// conforms checks a value against the schema at a place in the file.
func (s *spec) conforms(text string, place ...string) {
	s.t.Helper()
	for i := range place {
		place[i] = url.PathEscape(strings.ReplaceAll(place[i], "/", "~1"))
	}
	compiled, err := s.compiler.Compile(s.server + "/openapi.json#/" + strings.Join(place, "/"))
	if err != nil {
		s.t.Fatal(err)
	}
	value, err := jsonschema.UnmarshalJSON(strings.NewReader(text))
	if err == nil {
		err = compiled.Validate(value)
	}
	if err != nil {
		s.t.Errorf("%s: %v", text, err)
	}
}

// check makes an exchange that succeeds, holds both bodies to the file, and
// returns the route.
func (s *spec) check(e exchange) (route string) {
	s.t.Helper()
	status, answer := e.send(s.t, s.server)
	if status != e.status || !strings.Contains(answer, e.want) {
		s.t.Fatalf("%s %s: got %d %s; want %d with %s", e.request, e.body, status, answer, e.status, e.want)
	}
	route, _, _ = strings.Cut(e.request, "?")
	if strings.HasPrefix(route, "GET /v1/tasks/") {
		route = "GET /v1/tasks/{id}"
	}
	method, path, _ := strings.Cut(strings.ToLower(route), " ")
	if e.body != "" {
		s.conforms(e.body, "paths", path, method, "requestBody", "content", "application/json", "schema")
	}
	media := "application/json"
	if path == "/v1/watch" {
		media = "application/x-ndjson"
	}
	for line := range strings.Lines(answer) {
		s.conforms(line, "paths", path, method, "responses", "200", "content", media, "schema")
	}
	return route
}

func (s *spec) routes() (routes []string) {
	for path, methods := range s.Paths {
		for method := range methods {
			routes = append(routes, strings.ToUpper(method)+" "+path)
		}
	}
	return slices.Sorted(slices.Values(routes))
}

func TestOpenAPIDescribesTheRoutes(t *testing.T) {
	t.Parallel()
	server := start(t)
	s := fetchSpec(t, server)
	if got, want := fmt.Sprint(s.routes()), strings.ReplaceAll(fmt.Sprint(httpapi.Endpoints()), "...", ""); got != want {
		t.Errorf("the file has\n%s\nand the server has\n%s", got, want)
	}
	for _, ref := range regexp.MustCompile(`"\$ref": "(json/[^"]+)"`).FindAllStringSubmatch(s.text, -1) {
		if _, err := s.compiler.Compile(server + "/" + ref[1]); err != nil {
			t.Error(err)
		}
	}
	for path, methods := range s.Paths {
		for _, p := range methods["get"].Parameters {
			_, answer := exchange{request: "GET " + path + "?" + p.Name + "=1"}.send(t, server)
			if p.In == "query" && strings.Contains(answer, "unknown") {
				t.Errorf("GET %s does not take %s: %s", path, p.Name, answer)
			}
		}
	}
	_, refusal := exchange{request: "GET /v1/tasks/nobody"}.send(t, server)
	s.conforms(refusal, "components", "responses", "Error", "content", "application/json", "schema")
}

func TestEveryOperationHasARoute(t *testing.T) {
	t.Parallel()
	source, err := os.ReadFile("../../../../schema/namespace.go")
	operations := regexp.MustCompile(`Operation += "(\w+)"`).FindAllStringSubmatch(string(source), -1)
	if len(operations) == 0 {
		t.Fatalf("found no operations (%v)", err)
	}
	for _, op := range operations {
		if !slices.Contains(httpapi.Endpoints(), "POST /v1/"+op[1]) {
			t.Errorf("%s has no route", op[1])
		}
	}
}
