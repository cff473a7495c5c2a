package record_test

import (
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"github.com/taskweir/taskweir/internal/record"
	"github.com/taskweir/taskweir/schema"
)

func ticketOf(r *record.Record, index int) record.Ticket {
	return r.GenerationsOf(record.Member(index))[0].Ticket
}

// useUpAttempts fails a task until it is final, and returns its waits.
func useUpAttempts(t *testing.T, r *record.Record) (waits []record.Time) {
	t.Helper()
	for {
		ticket := ticketOf(r, 0)
		equal(t, "pending in its generation", r.Pending(ticket), 1)
		r.FailAttempt(0, ran, boom, 0)
		equal(t, "pending in the generation that ended", r.Pending(ticket), 0)
		if r.Final() {
			return waits
		}
		waits = append(waits, r.Tasks[0].Due-ran.Finished)
	}
}

func TestAttemptsRunOutAndRetryGrantsThemAnew(t *testing.T) {
	t.Parallel()
	r := single(3)
	for _, attempts := range []int{3, 6} {
		equal(t, "last attempt", r.LastAttempt(0), attempts)
		equal(t, "waits", useUpAttempts(t, r), []record.Time{second, 2 * second})
		task := &r.Tasks[0]
		equal(t, "state", task.State, record.Failed)
		equal(t, "attempts", task.Attempts, attempts)
		equal(t, "final attempt", task.Last, ran)
		equal(t, "error", lastError(t, r), *boom)

		r.Retry(r.Retryable(), 0)
		equal(t, "due after a retry", task.Due, 0)
		equal(t, "final attempt after a retry", task.Last, record.Attempt{})
	}
}

func TestCompleteAfterAFailure(t *testing.T) {
	t.Parallel()
	r := single(3)
	r.FailAttempt(0, ran, boom, 0)
	r.Complete(0, ran, []byte("9007199254740993"))
	task := r.Tasks[0]
	equal(t, "state", task.State, record.Completed)
	equal(t, "attempts", task.Attempts, 2)
	equal(t, "result", string(task.Result.Data), "9007199254740993")
	equal(t, "failures", len(task.Failures), 1)
}

func TestRequeueStartsAGenerationAndCostsNoAttempt(t *testing.T) {
	t.Parallel()
	r := page(3)
	old := ticketOf(r, 0)
	r.Requeue(0b101, 7*second)
	equal(t, "attempts", r.Tasks[0].Attempts, 0)
	equal(t, "generations", r.GenerationsOf(r.All()), []record.Generation{
		{Ticket: record.Ticket{Name: old.Name, Message: old.Message, Generation: 2}, Members: 0b101, Due: 7 * second},
		{Ticket: old, Members: 0b010},
	})
	equal(t, "pending in the old generation", r.Pending(old), 0b010)
}

func TestBackoff(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		first  time.Duration
		n      int
		jitter float64
		want   time.Duration
	}{
		{time.Second, 1, 0, time.Second},
		{time.Second, 4, 0, 8 * time.Second},
		{time.Second, 4, 0.5, 9 * time.Second},
		{time.Second, 13, 0, time.Hour},
		{1, 1 << 30, 0, time.Hour},
		{0, 1 << 30, 0.5, 0},
		{schema.MaxDelay, 9, 0, schema.MaxDelay},
	} {
		if got := record.Backoff(c.first, c.n, c.jitter); got != c.want {
			t.Errorf("%+v: got %v", c, got)
		}
	}
}

func TestCancelAndRetryOfMembers(t *testing.T) {
	t.Parallel()
	r := page(5)
	first := ticketOf(r, 0)
	r.Cancel(0, record.Attempt{Finished: ran.Finished})
	r.Cancel(1, ran)
	r.Fail(2, ran, boom)
	r.Complete(3, ran, nil)
	equal(t, "attempts of the queued", r.Tasks[0].Attempts, 0)
	equal(t, "attempts of the running", r.Tasks[1].Attempts, 1)
	equal(t, "canceled", r.Count(record.Canceled), 2)
	equal(t, "unfinished", r.Unfinished(), 0b10000)
	equal(t, "retryable", r.Retryable(), 0b00111)

	r.Retry(0b110, 0)
	equal(t, "pending in the first generation", r.Pending(first), 0b10000)
	equal(t, "pending in the new generation", r.Pending(ticketOf(r, 1)), 0b110)
	equal(t, "last attempt", r.LastAttempt(1), 4)
}

func TestOnlyTheLatestFailuresAreKept(t *testing.T) {
	t.Parallel()
	r := single(25)
	useUpAttempts(t, r)
	var numbers []int
	for _, failure := range r.Tasks[0].Failures {
		numbers = append(numbers, failure.Number)
	}
	equal(t, "failures", numbers, []int{16, 17, 18, 19, 20, 21, 22, 23, 24, 25})
}

func TestWhatIsTooLargeFailsForGood(t *testing.T) {
	t.Parallel()
	largest := []byte(`"` + strings.Repeat("x", schema.MaxValueBytes-2) + `"`)
	fits, result, details := single(3), single(3), single(3)
	fits.Complete(0, ran, largest)
	equal(t, "state at the limit", fits.Tasks[0].State, record.Completed)

	result.Complete(0, ran, append(largest, ' '))
	details.FailAttempt(0, ran, &schema.Error{Code: schema.CodeHandlerError, Message: "boom", Details: largest}, 0)
	for _, r := range []*record.Record{result, details} {
		equal(t, "state", r.Tasks[0].State, record.Failed)
		equal(t, "attempts", r.Tasks[0].Attempts, 1)
		equal(t, "code", lastError(t, r).Code, schema.CodeTooLarge)
	}
}

func TestLongErrorsAreCutBetweenCharacters(t *testing.T) {
	t.Parallel()
	r, long := single(1), strings.Repeat("€", 20_000)
	r.Fail(0, ran, &schema.Error{Code: schema.CodePanic, Message: long, Stack: long})
	want := long[:(16<<10)/3*3] + "…"
	equal(t, "error", lastError(t, r), schema.Error{Code: schema.CodePanic, Message: want, Stack: want})
}

func TestAnErrorThatIsNotTextIsStored(t *testing.T) {
	t.Parallel()
	r := single(1)
	r.Fail(0, ran, &schema.Error{Code: schema.CodeHandlerError, Message: "a\xffb"})
	equal(t, "valid text", utf8.Valid(r.Tasks[0].Failures[0].Error.Data), true)
	equal(t, "code", lastError(t, r).Code, schema.CodeHandlerError)
}

func TestChangesToACloneLeaveTheOriginal(t *testing.T) {
	t.Parallel()
	head, pages := group(2)
	r := pages[0]
	r.FailAttempt(0, ran, boom, 0)
	r.FailAttempt(1, ran, boom, 0)
	r.Watch(record.Watcher{Subject: "s", Members: 1})
	storedPage, storedHead := r.Append(nil), head.Append(nil)

	clone := r.Clone()
	clone.Revision++
	clone.Fail(0, ran, boom)
	clone.Complete(1, ran, nil)
	clone.Watch(record.Watcher{Subject: "s", Members: 2})
	for value := range clone.Values() {
		*value = record.Value{Blob: 1, Size: 1}
	}
	equal(t, "tallied", head.Clone().Tally([]*record.Record{clone}, second), true)
	equal(t, "page", r.Append(nil), storedPage)
	equal(t, "head", head.Append(nil), storedHead)
}
