package worker_test

import (
	"errors"
	"fmt"
	"testing"

	"github.com/taskweir/taskweir/schema"
	"github.com/taskweir/taskweir/worker"
)

func TestCausesMatchTheErrorsOfTheirCodes(t *testing.T) {
	twins := map[error]error{worker.ErrCanceled: schema.ErrCanceled, worker.ErrTimeout: schema.ErrTimeout, worker.ErrLeaseLost: schema.ErrWorkerLost}
	for _, cause := range []error{worker.ErrCanceled, worker.ErrTimeout, worker.ErrLeaseLost, worker.ErrShutdown} {
		for _, coded := range twins {
			want := twins[cause] == coded //nolint:errorlint // the identity is meant
			if errors.Is(fmt.Errorf("a: %w", cause), coded) != want || errors.Is(fmt.Errorf("a: %w", coded), cause) != want {
				t.Errorf("%q and %q: want a match to be %v in both directions", cause, coded, want)
			}
		}
	}
}
