package tracing_test

import (
	"context"
	"fmt"

	sdktrace "go.opentelemetry.io/otel/sdk/trace"
	"go.opentelemetry.io/otel/sdk/trace/tracetest"

	"github.com/taskweir/taskweir/client"
	"github.com/taskweir/taskweir/schema"
	"github.com/taskweir/taskweir/worker"
	"github.com/taskweir/taskweir/worker/internal/example"
	"github.com/taskweir/taskweir/worker/tracing"
)

func ExampleMiddleware() {
	nc, stop := example.Serve()
	defer stop()

	recorder := tracetest.NewSpanRecorder() // a program has an exporter in its place
	provider := sdktrace.NewTracerProvider(sdktrace.WithSpanProcessor(recorder))
	w := example.Must(worker.New(nc, worker.Config{}))
	w.UseOutside(tracing.Middleware(provider))

	square := schema.Define[int, int]("square")
	worker.Handle(w, square, func(_ context.Context, n int) (int, error) { return n * n, nil })
	defer example.Background(w.Run)()

	// The client needs no set-up: it sends the span of its context along.
	c := example.Must(client.New(nc, client.Config{}))
	defer c.Close()
	ctx, request := provider.Tracer("shop").Start(context.Background(), "request")
	defer request.End()
	example.Must(example.Must(client.Submit(ctx, c, square, 7)).Wait(ctx))

	for _, span := range recorder.Ended() {
		fmt.Println(span.Name(), "is a child of the request:", span.Parent().SpanID() == request.SpanContext().SpanID())
	}
	// Output: square is a child of the request: true
}
