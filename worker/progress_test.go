package worker_test

import (
	"context"
	"errors"
	"testing"

	"github.com/taskweir/taskweir/client"
	"github.com/taskweir/taskweir/test/taskweirtest"
	"github.com/taskweir/taskweir/worker"
)

func TestTheStatusHasTheLastProgressOfTheLastAttempt(t *testing.T) {
	t.Parallel()
	system := taskweirtest.Start(t)
	worker.Handle(system.Worker, job, func(ctx context.Context, end string) (string, error) {
		task, _ := worker.TaskFrom(ctx)
		if task.Attempt > 1 {
			return "", nil
		}
		err := errors.Join(worker.ReportProgress(ctx, 1), worker.ReportProgress(ctx, 2), worker.ReportProgress(ctx, 3))
		if end == "fail" {
			err = errors.New("failed")
		}
		return "", err
	})
	wantProgress := func(future *client.Future[string], want string) {
		t.Helper()
		if status := finalStatus(t, future); string(status.Progress) != want {
			t.Errorf("attempt %d ended %s with the progress %q, want %q", status.Attempt, status.State, status.Progress, want)
		}
	}
	wantProgress(submit(t, system.Client, "complete"), "3")
	wantProgress(submit(t, system.Client, "fail", client.WithMaxAttempts(2)), "")
	wantProgress(submit(t, system.Client, "fail", client.WithMaxAttempts(1), client.WithID("a")), "3")

	retried, err := system.Client.Retry(t.Context(), "a")
	must(t, err)
	if retried.Progress != nil {
		t.Errorf("a task that was retried by hand has the progress %s", retried.Progress)
	}
}
