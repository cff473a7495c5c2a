package cli

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"time"

	"github.com/spf13/pflag"
	"go.opentelemetry.io/otel/codes"
	"go.opentelemetry.io/otel/trace"

	"github.com/taskweir/taskweir/client"
	"github.com/taskweir/taskweir/cmd/taskweir/internal/httpapi"
	"github.com/taskweir/taskweir/cmd/taskweir/internal/otlp"
	"github.com/taskweir/taskweir/internal/loop"
	"github.com/taskweir/taskweir/internal/traceparent"
	"github.com/taskweir/taskweir/worker"
	"github.com/taskweir/taskweir/worker/tracing"
)

// flushTimeout is how long a command that ends waits for a collector to take its last spans.
const flushTimeout = 2 * time.Second

// monitorFlags say where a service answers probes and scrapes, apart from the API.
type monitorFlags struct{ listen string }

func (f *monitorFlags) register(flags *pflag.FlagSet) {
	flags.StringVar(&f.listen, "metrics", "", "serve only /healthz, /readyz and /metrics on this `host:port`, without authentication")
}

// serveMonitor binds --metrics. It returns the part that serves it and a log attribute with its URL. Without
// the flag it returns neither.
func (a *app) serveMonitor(f monitorFlags, monitor *httpapi.Monitor) (parts []part, attrs []slog.Attr, closeMonitor func(), err error) {
	if f.listen == "" {
		return nil, nil, func() {}, nil
	}
	server, err := httpapi.Listen(httpapi.Config{Listen: f.listen, Open: true, Monitor: monitor, Logger: a.logger})
	if err != nil {
		return nil, nil, nil, fmt.Errorf("--metrics: %w", err)
	}
	return []part{server.RunMonitor}, []slog.Attr{slog.String("metrics", server.URL())}, server.Close, nil
}

// traceFlags say where spans go.
type traceFlags struct{ endpoint string }

func (f *traceFlags) register(flags *pflag.FlagSet) {
	flags.StringVar(&f.endpoint, "otlp-endpoint", "", "send spans by OTLP over HTTP to the collector at this `URL`")
}

// openTracing returns the provider that --otlp-endpoint or OpenTelemetry's variables ask for, or nil,
// and a function that sends the last spans.
func (a *app) openTracing(ctx context.Context, f traceFlags) (_ trace.TracerProvider, flush func(), err error) {
	env := otlp.Environment{Get: os.Getenv, Warn: func(message string) { a.logger.Warn(message) }}
	settings, err := env.Settings(f.endpoint)
	if err != nil {
		return nil, nil, fmt.Errorf("--otlp-endpoint: %w", err)
	}
	if settings == nil {
		return nil, func() {}, nil
	}
	log := &loop.Logger{Logger: a.logger}
	failed := func(err error) { log.Trouble("cannot send spans", err) }
	provider := otlp.NewProvider(ctx, settings, env.Warn, failed)
	return provider, func() {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), flushTimeout)
		defer cancel()
		failed(provider.Shutdown(ctx))
	}, nil
}

// traceWorker has w make a span of each attempt, if there is an endpoint.
func (a *app) traceWorker(ctx context.Context, f traceFlags, w *worker.Worker) (flush func(), err error) {
	provider, flush, err := a.openTracing(ctx, f)
	if provider != nil {
		w.Use(tracing.Middleware(provider))
	}
	return flush, err
}

type clientRun = func(ctx context.Context, c *client.Client, args []string) error

// traced puts the tasks of run in the trace that the environment names and, if there
// is an endpoint, below a span of the command's own.
func (a *app) traced(f *traceFlags, name string, run clientRun) clientRun {
	return func(ctx context.Context, c *client.Client, args []string) error {
		ctx = traceparent.With(ctx, os.Getenv(traceparent.Variable))
		provider, flush, err := a.openTracing(ctx, *f)
		if err != nil {
			return err
		}
		if provider == nil {
			return run(ctx, c, args)
		}
		defer flush()
		ctx, span := provider.Tracer("github.com/taskweir/taskweir").Start(ctx, name, trace.WithSpanKind(trace.SpanKindProducer))
		defer span.End()
		if err = run(ctx, c, args); err != nil {
			span.SetStatus(codes.Error, "the command failed")
		}
		return err
	}
}
