package otlp

import (
	"compress/gzip"
	"encoding/pem"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

// environment takes NAME=VALUE pairs between blanks. "_" at the start of a name stands for OTEL_EXPORTER_OTLP_.
func environment(pairs string) (Environment, *[]string) {
	variables, warnings := map[string]string{}, new([]string)
	for pair := range strings.FieldsSeq(pairs) {
		name, value, _ := strings.Cut(pair, "=")
		if name[0] == '_' {
			name = "OTEL_EXPORTER_OTLP" + name
		}
		variables[name] = value
	}
	return Environment{
		Get:  func(name string) string { return variables[name] },
		Warn: func(message string) { *warnings = append(*warnings, message) },
	}, warnings
}

func TestVariablesChooseTheEndpointOrDrawAWarning(t *testing.T) {
	t.Parallel()
	const flag, standard = "http://flag", "http://flag/v1/traces"
	for _, c := range []struct{ flag, variables, url, warning string }{
		{"", "", "", ""},
		{"", "_ENDPOINT= _HEADERS=s3cret", "", ""},
		{"", "_ENDPOINT=http://a:1", "http://a:1/v1/traces", ""},
		{"", "_ENDPOINT=http://a/base/", "http://a/base/v1/traces", ""},
		{"", "_ENDPOINT=http://a _TRACES_ENDPOINT=http://b", "http://b", ""},
		{"", "OTEL_TRACES_EXPORTER=OTLP", "http://localhost:4318/v1/traces", ""},
		{"", "_ENDPOINT=s3cret:4318", "", "OTEL_EXPORTER_OTLP_ENDPOINT must be"},
		{"", "_ENDPOINT=http://a _PROTOCOL=grpc", "", "no spans are sent"},
		{"", "_ENDPOINT=http://a _PROTOCOL=grpc _TRACES_PROTOCOL=http/protobuf", "http://a/v1/traces", ""},
		{flag, "_TRACES_ENDPOINT=http://b", standard, ""},
		{flag + "/own", "", flag + "/own", ""},
		{flag, "OTEL_SDK_DISABLED=True", "", ""},
		{flag, "OTEL_SDK_DISABLED=1", standard, "OTEL_SDK_DISABLED"},
		{flag, "OTEL_TRACES_EXPORTER=none", "", ""},
		{flag, "OTEL_TRACES_EXPORTER=zipkin", "", "OTEL_TRACES_EXPORTER"},
		{flag, "_PROTOCOL=grpc", standard, "OTEL_EXPORTER_OTLP_PROTOCOL"},
		{flag, "_TRACES_HEADERS=s3cret", standard, "OTEL_EXPORTER_OTLP_TRACES_HEADERS"},
		{flag, "_TIMEOUT=5s", standard, "milliseconds"},
		{flag, "_COMPRESSION=zstd", standard, "gzip or none"},
		{flag, "_CERTIFICATE=s3cret", "", "OTEL_EXPORTER_OTLP_CERTIFICATE"},
		{flag, "_CLIENT_KEY=s3cret", "", "OTEL_EXPORTER_OTLP_CLIENT_CERTIFICATE"},
		{flag, "OTEL_PROPAGATORS=b3", standard, "OTEL_PROPAGATORS"},
		{flag, "OTEL_CONFIG_FILE=f", standard, "OTEL_CONFIG_FILE"},
	} {
		env, warnings := environment(c.variables)
		settings, err := env.Settings(c.flag)
		if settings == nil {
			settings = &Settings{}
		}
		warned := strings.Join(*warnings, "\n")
		if err != nil || settings.url != c.url || !strings.Contains(warned, c.warning) || c.warning == "" && warned != "" || strings.Contains(warned, "s3cret") {
			t.Errorf("%v: got %q, %v and the warnings %q", c, settings.url, err, warned)
		}
	}
}

func TestSpansAreSentAsTheVariablesSay(t *testing.T) {
	received := make(chan string, 1)
	collector := httptest.NewTLSServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		var body []byte
		if unzipped, err := gzip.NewReader(r.Body); err == nil {
			body, _ = io.ReadAll(unzipped)
		}
		received <- strings.Join([]string{r.URL.Path, r.Header.Get("Content-Encoding"), r.Header.Get("Key"), r.Header.Get("Other"), string(body)}, "|")
	}))
	defer collector.Close()
	ca := filepath.Join(t.TempDir(), "ca.pem")
	if err := os.WriteFile(ca, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: collector.Certificate().Raw}), 0o600); err != nil {
		t.Fatal(err)
	}
	t.Setenv("OTEL_RESOURCE_ATTRIBUTES", "team=sales,")
	env, warnings := environment("_ENDPOINT=" + collector.URL + " _CERTIFICATE=" + ca + " _COMPRESSION=gzip _TIMEOUT=60000 _HEADERS=other=1 _TRACES_HEADERS=key=a%20b")
	settings, err := env.Settings("")
	if err != nil || settings.timeout != time.Minute {
		t.Fatalf("got %+v, %v", settings, err)
	}
	provider := NewProvider(t.Context(), settings, env.Warn, func(err error) { t.Error(err) })
	_, span := provider.Tracer("test").Start(t.Context(), "the span")
	span.End()
	if err := provider.Shutdown(t.Context()); err != nil || len(received) == 0 {
		t.Fatalf("nothing arrived: %v", err)
	}
	if got := <-received; !strings.HasPrefix(got, "/v1/traces|gzip|a b||") || !strings.Contains(got, "the span") || !strings.Contains(got, "sales") {
		t.Errorf("the collector got %q", got)
	}
	if len(*warnings) != 1 || !strings.Contains((*warnings)[0], "OTEL_RESOURCE_ATTRIBUTES") {
		t.Errorf("the warnings are %q", *warnings)
	}
}
