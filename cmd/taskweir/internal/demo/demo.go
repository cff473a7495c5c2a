// Package demo has the demo.* task types, with which a system can be tried out
// before any handler is written.
package demo

import (
	"context"
	"encoding/json"
	"fmt"
	"math"
	"time"

	"github.com/taskweir/taskweir/schema"
	"github.com/taskweir/taskweir/worker"
	"github.com/taskweir/taskweir/worker/flow"
)

// The demo types.
var (
	// Echo returns its args.
	Echo = schema.Define[json.RawMessage, json.RawMessage]("demo.echo")
	// Sleep waits, and returns its args.
	Sleep = schema.Define[SleepArgs, SleepArgs]("demo.sleep")
	// Fail fails every attempt with [ErrFail], whatever its args are.
	Fail = schema.Define[json.RawMessage, json.RawMessage]("demo.fail")
	// Count counts the even numbers from zero up to a bound, one by one. Its
	// progress is how far it has come.
	Count = schema.Define[CountArgs, int64]("demo.count")
)

// ErrFail is the error of [Fail].
var ErrFail = schema.NewError("demo.fail", "demo.fail always fails")

// SleepArgs say how long [Sleep] waits.
type SleepArgs struct {
	Millis int64 `json:"ms"`
}

// CountArgs say below which number [Count] stops.
type CountArgs struct {
	To int64 `json:"to"`
}

const (
	maxSleepMillis = math.MaxInt64 / int64(time.Millisecond)
	// countStride is how many numbers pass between looks at the context.
	countStride = 1 << 22
)

// Register makes w handle the demo types.
func Register(w *worker.Worker) {
	worker.Handle(w, Echo, echo)
	worker.Handle(w, Sleep, sleep)
	worker.Handle(w, Fail, fail)
	worker.Handle(w, Count, count)
	flow.Handle(w, approval)
}

func echo(_ context.Context, args json.RawMessage) (json.RawMessage, error) { return args, nil }

func fail(context.Context, json.RawMessage) (json.RawMessage, error) { return nil, ErrFail }

func sleep(ctx context.Context, args SleepArgs) (SleepArgs, error) {
	if args.Millis < 0 || args.Millis > maxSleepMillis {
		return args, worker.Permanent(fmt.Errorf(`"ms" is %d, and must be between 0 and %d`, args.Millis, maxSleepMillis))
	}
	select {
	case <-time.After(time.Duration(args.Millis) * time.Millisecond):
		return args, nil
	case <-ctx.Done():
		return args, context.Cause(ctx)
	}
}

func count(ctx context.Context, args CountArgs) (evens int64, err error) {
	for n := range args.To {
		if n%2 == 0 {
			evens++
		}
		if n%countStride != countStride-1 {
			continue
		}
		if ctx.Err() != nil {
			return 0, context.Cause(ctx)
		}
		if err := worker.ReportProgress(ctx, CountArgs{To: n}); err != nil {
			return 0, err
		}
	}
	return evens, nil
}
