package otlp

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/net/http/httpguts"
)

const (
	defaultEndpoint = "http://localhost:4318"
	defaultTimeout  = 10 * time.Second
	tracesPath      = "/v1/traces"
)

var errNoURL = errors.New(`must be an HTTP or HTTPS URL, such as "http://127.0.0.1:4318"`)

// Settings say where spans go, and how.
type Settings struct {
	url     string
	header  http.Header
	timeout time.Duration
	gzip    bool
	tls     *tls.Config
}

// An Environment reads OpenTelemetry's variables as its specification says: an empty one is not set, and a
// bad one draws a warning and stops no program. No warning repeats a value, which can hold a secret.
type Environment struct {
	Get  func(name string) string
	Warn func(message string)
}

// Settings returns nil if no spans are to be sent. endpoint, which may be empty, wins over the variables
// for it, and is the only cause of an error. Without a path it gets the standard one.
func (e Environment) Settings(endpoint string) (*Settings, error) {
	target, err := parseURL(endpoint)
	switch {
	case endpoint != "" && err != nil:
		return nil, err
	case e.disabled():
		return nil, nil
	case endpoint == "":
		target = e.endpoint()
	case strings.Trim(target.Path, "/") == "":
		target.Path = tracesPath
	}
	if target == nil || !e.checkProtocol(endpoint != "") {
		return nil, nil
	}
	config, err := e.tls()
	if err != nil {
		e.Warn(err.Error() + "; no spans are sent")
		return nil, nil
	}
	e.warnOfUnsupported()
	return &Settings{url: target.String(), header: e.header(), timeout: e.timeout(), gzip: e.gzip(), tls: config}, nil
}

// option returns the exporter's variable for traces if that is set, and else the one for all signals.
func (e Environment) option(suffix string) (name, value string) {
	name = "OTEL_EXPORTER_OTLP_TRACES_" + suffix
	if e.value(name) == "" {
		name = "OTEL_EXPORTER_OTLP_" + suffix
	}
	return name, e.value(name)
}

func (e Environment) value(name string) string { return strings.TrimSpace(e.Get(name)) }

// words reads a list of choices.
func (e Environment) words(name string) []string {
	return strings.Fields(strings.ToLower(strings.ReplaceAll(e.Get(name), ",", " ")))
}

func (e Environment) disabled() bool {
	switch strings.ToLower(e.value("OTEL_SDK_DISABLED")) {
	case "true":
		return true
	case "", "false":
	default:
		e.Warn("OTEL_SDK_DISABLED must be true or false; it is ignored")
	}
	exporters := e.words("OTEL_TRACES_EXPORTER")
	for _, exporter := range exporters {
		if exporter != "otlp" && exporter != "none" {
			e.Warn("OTEL_TRACES_EXPORTER: only otlp and none are supported")
		}
	}
	return len(exporters) > 0 && !slices.Contains(exporters, "otlp")
}

// endpoint returns nil unless a variable asks for spans.
func (e Environment) endpoint() *url.URL {
	name, text := e.option("ENDPOINT")
	if text == "" && e.value("OTEL_TRACES_EXPORTER") == "" {
		return nil
	}
	target, err := parseURL(cmp.Or(text, defaultEndpoint))
	switch {
	case err != nil:
		e.Warn(fmt.Sprintf("%s %v; no spans are sent", name, err))
		return nil
	case strings.Contains(name, "TRACES"):
		return target
	}
	return target.JoinPath(tracesPath)
}

func parseURL(text string) (*url.URL, error) {
	target, err := url.Parse(text)
	if err != nil || target.Scheme != "http" && target.Scheme != "https" || target.Hostname() == "" {
		return nil, errNoURL
	}
	return target, nil
}

// checkProtocol reports whether the endpoint takes HTTP. One that a flag names always does.
func (e Environment) checkProtocol(byFlag bool) bool {
	name, protocol := e.option("PROTOCOL")
	switch protocol = strings.ToLower(protocol); {
	case protocol == "grpc" && !byFlag:
		e.Warn(name + ": only http/protobuf is supported; no spans are sent")
		return false
	case protocol != "" && protocol != "http/protobuf":
		e.Warn(name + ": only http/protobuf is supported, and is used")
	}
	return true
}

func (e Environment) header() http.Header {
	variable, text := e.option("HEADERS")
	header := http.Header{}
	for pair := range strings.FieldsFuncSeq(text, func(r rune) bool { return r == ',' }) {
		name, escaped, found := strings.Cut(pair, "=")
		name = strings.TrimSpace(name)
		value, err := url.PathUnescape(strings.TrimSpace(escaped))
		if !found || err != nil || !httpguts.ValidHeaderFieldName(name) || !httpguts.ValidHeaderFieldValue(value) {
			e.Warn(variable + " must be NAME=VALUE pairs between commas, with percent-encoded values; a pair is ignored")
			continue
		}
		header.Set(name, value)
	}
	return header
}

// timeout returns zero for no limit.
func (e Environment) timeout() time.Duration {
	name, text := e.option("TIMEOUT")
	millis, err := strconv.ParseUint(text, 10, 31)
	if err == nil {
		return time.Duration(millis) * time.Millisecond
	}
	if text != "" {
		e.Warn(name + " must be a number of milliseconds; it is ignored")
	}
	return defaultTimeout
}

func (e Environment) gzip() bool {
	name, text := e.option("COMPRESSION")
	text = strings.ToLower(text)
	if text != "" && text != "none" && text != "gzip" {
		e.Warn(name + " must be gzip or none; it is ignored")
	}
	return text == "gzip"
}

func (e Environment) tls() (*tls.Config, error) {
	config := &tls.Config{}
	if name, path := e.option("CERTIFICATE"); path != "" {
		pem, err := os.ReadFile(path)
		config.RootCAs = x509.NewCertPool()
		if err != nil || !config.RootCAs.AppendCertsFromPEM(pem) {
			return nil, fmt.Errorf("%s must name a readable file of PEM certificates", name)
		}
	}
	certName, cert := e.option("CLIENT_CERTIFICATE")
	keyName, key := e.option("CLIENT_KEY")
	if cert != "" || key != "" {
		pair, err := tls.LoadX509KeyPair(cert, key)
		if err != nil {
			return nil, fmt.Errorf("%s and %s must name the PEM files of a certificate and its key", certName, keyName)
		}
		config.Certificates = []tls.Certificate{pair}
	}
	return config, nil
}

func (e Environment) warnOfUnsupported() {
	for _, name := range []string{"OTEL_CONFIG_FILE", "OTEL_EXPERIMENTAL_CONFIG_FILE"} {
		if e.value(name) != "" {
			e.Warn(name + " is not supported; it is ignored")
		}
	}
	for _, name := range []string{"OTEL_METRICS_EXPORTER", "OTEL_LOGS_EXPORTER"} {
		if slices.Contains(e.words(name), "otlp") {
			e.Warn(name + " is not supported: only spans are sent by OTLP")
		}
	}
	if slices.ContainsFunc(e.words("OTEL_PROPAGATORS"), func(name string) bool { return name != "tracecontext" }) {
		e.Warn("OTEL_PROPAGATORS: only tracecontext is supported, and is used")
	}
}
