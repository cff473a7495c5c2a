package httpapi

import (
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/taskweir/taskweir/internal/listen"
)

func TestAllButProbesAndMetricsAreProtected(t *testing.T) {
	t.Parallel()
	const bearer = "Authorization: Bearer sesame"
	everyRoute := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if _, err := io.Copy(io.Discard, r.Body); err != nil {
			w.WriteHeader(http.StatusRequestEntityTooLarge)
		}
	})
	handler := (&Server{token: "sesame"}).protect(everyRoute)
	for request, want := range map[string]int{
		"GET /healthz, Host: other.example": 200,
		"GET /readyz":                       200,
		"HEAD /metrics":                     200,
		"POST /metrics":                     401,
		"GET /metrics/":                     401,
		"GET /healthz/../v1/tasks":          401,
		"GET /":                             401,
		"GET /a/route/to/come":              401,

		"GET /, " + bearer: 200,
		"GET /, Authorization: Basic YW55OnNlc2FtZQ==":    200, // any:sesame
		"GET /, Authorization: Basic c2VzYW1lOg==":        401, // sesame:
		"GET /, Authorization: Bearer sesam":              401,
		"GET /, Authorization: Bearer":                    401,
		"GET /, Host: other.example, " + bearer:           403,
		"POST /, Sec-Fetch-Site: cross-site, " + bearer:   403,
		"GET /v1/x, Sec-Fetch-Site: same-site, " + bearer: 403,
		"PUT /, " + bearer:                                413,

		"GET /, Sec-Fetch-Site: cross-site, Sec-Fetch-Dest: document":                401,
		"GET /, Sec-Fetch-Site: cross-site, Sec-Fetch-Dest: document, " + bearer:     200,
		"GET /, Sec-Fetch-Site: cross-site, Sec-Fetch-Dest: iframe, " + bearer:       403,
		"GET /v1/x, Sec-Fetch-Site: cross-site, Sec-Fetch-Dest: document, " + bearer: 403,
	} {
		lines := strings.Split(request, ", ")
		method, path, _ := strings.Cut(lines[0], " ")
		var body string
		if method == http.MethodPut {
			body = strings.Repeat(" ", maxBodyBytes+1)
		}
		r := httptest.NewRequestWithContext(t.Context(), method, "http://127.0.0.1"+path, strings.NewReader(body))
		for _, line := range lines[1:] {
			if name, value, _ := strings.Cut(line, ": "); name == "Host" {
				r.Host = value
			} else {
				r.Header.Set(name, value)
			}
		}
		answer := httptest.NewRecorder()
		handler.ServeHTTP(answer, r)
		if asks := answer.Header().Get("WWW-Authenticate") != ""; answer.Code != want || asks != (want == 401) {
			t.Errorf("%s: got %d with %v, want %d", request, answer.Code, answer.Header(), want)
		}
	}
}

func TestAddressesBeyondLoopbackNeedATokenOrOpen(t *testing.T) {
	t.Parallel()
	for address, want := range map[string]error{
		":1": nil, "127.0.0.2:1": nil, "[::1]:1": nil, "LocalHost:1": nil,
		"0.0.0.0:1": listen.ErrExposed, "[::]:1": listen.ErrExposed, "192.0.2.1:1": listen.ErrExposed, "localhost.example:1": listen.ErrExposed,
	} {
		if err := (Config{Listen: address}).Validate(); !errors.Is(err, want) {
			t.Errorf("%s: got %v, want %v", address, err, want)
		}
		if err := errors.Join(Config{Listen: address, Token: "t"}.Validate(), Config{Listen: address, Open: true}.Validate()); err != nil {
			t.Errorf("%s with a token, or open: %v", address, err)
		}
	}
}
