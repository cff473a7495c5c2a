// Package otlp sends spans to a collector by OTLP over HTTP. OpenTelemetry's own
// HTTP client would link all of gRPC for the type of one message.
package otlp

import (
	"bytes"
	"compress/gzip"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"

	"go.opentelemetry.io/otel"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/exporters/otlp/otlptrace"
	"go.opentelemetry.io/otel/sdk/resource"
	sdktrace "go.opentelemetry.io/otel/sdk/trace"
	tracepb "go.opentelemetry.io/proto/otlp/trace/v1"
	"google.golang.org/protobuf/proto"
)

const maxAnswerBytes = 64 << 10

// NewProvider returns a provider that sends its spans in batches, and drops those that the
// collector cannot take. It calls warn for a bad variable that OpenTelemetry's SDK reads itself,
// and later calls failed for each dropped batch. That handler is one for the whole process.
func NewProvider(ctx context.Context, s *Settings, warn func(message string), failed func(error)) *sdktrace.TracerProvider {
	otel.SetErrorHandler(otel.ErrorHandlerFunc(func(err error) {
		if !errors.Is(err, resource.ErrPartialResource) { // the warning below names that variable
			warn("a variable of OpenTelemetry is ignored: " + err.Error())
		}
	}))
	defer otel.SetErrorHandler(otel.ErrorHandlerFunc(failed))

	service, err := resource.New(ctx, resource.WithAttributes(attribute.String("service.name", "taskweir")), resource.WithFromEnv())
	if err != nil {
		warn("OTEL_RESOURCE_ATTRIBUTES must be KEY=VALUE pairs between commas; what is not is ignored")
	}
	exporter, _ := otlptrace.New(ctx, newClient(s)) // the start of this client cannot fail
	return sdktrace.NewTracerProvider(sdktrace.WithBatcher(exporter), sdktrace.WithResource(service))
}

// A client is an [otlptrace.Client].
type client struct {
	*Settings
	http http.Client
}

func newClient(s *Settings) *client {
	return &client{s, http.Client{
		Timeout:       s.timeout,
		Transport:     &http.Transport{Proxy: http.ProxyFromEnvironment, TLSClientConfig: s.tls, ForceAttemptHTTP2: true},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }, // the headers are for this host
	}}
}

func (*client) Start(context.Context) error { return nil }

func (c *client) Stop(context.Context) error {
	c.http.CloseIdleConnections()
	return nil
}

func (c *client) UploadTraces(ctx context.Context, spans []*tracepb.ResourceSpans) error {
	body, err := proto.Marshal(&tracepb.TracesData{ResourceSpans: spans}) // on the wire, an export request
	if err != nil {
		return err
	}
	if c.gzip {
		body = compress(body)
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, c.url, bytes.NewReader(body))
	if err != nil {
		return withoutURL(err)
	}
	request.Header = c.header.Clone()
	request.Header.Set("Content-Type", "application/x-protobuf")
	if c.gzip {
		request.Header.Set("Content-Encoding", "gzip")
	}
	response, err := c.http.Do(request)
	if err != nil {
		return withoutURL(err)
	}
	defer response.Body.Close()
	_, _ = io.CopyN(io.Discard, response.Body, maxAnswerBytes) // only so that the connection is kept
	if response.StatusCode/100 != 2 {
		return fmt.Errorf("the collector answered with status %d", response.StatusCode)
	}
	return nil
}

func compress(body []byte) []byte {
	var packed bytes.Buffer
	w := gzip.NewWriter(&packed)
	_, _ = w.Write(body) // a buffer takes everything
	_ = w.Close()
	return packed.Bytes()
}

// withoutURL keeps the endpoint, which can hold a secret, out of an error.
func withoutURL(err error) error {
	if wrapper, ok := errors.AsType[*url.Error](err); ok {
		return wrapper.Err
	}
	return err
}
