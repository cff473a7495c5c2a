package record_test

import (
	"strings"
	"testing"
	"time"

	"github.com/taskweir/taskweir/internal/record"
	"github.com/taskweir/taskweir/schema"
)

func TestDefaultsDoNotReplaceStatedZeros(t *testing.T) {
	t.Parallel()
	equal(t, "defaults", single(0).Spec, record.Spec{Type: "t", Priority: 5, MaxAttempts: 3, Backoff: time.Second})
	stated := record.New(&schema.Submission{
		Type: "t", ID: "a", Key: "k", Job: "j", Timeout: schema.Duration(time.Minute), MaxAttempts: 7,
		Priority: new(0), Backoff: new(schema.Duration(0)),
	}, arrival)
	equal(t, "stated", stated.Spec, record.Spec{Type: "t", CommonKey: "k", Job: "j", Timeout: time.Minute, MaxAttempts: 7})
}

func TestNothingComesDueEarly(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		sub  schema.Submission
		want record.Time
	}{
		"now":                    {schema.Submission{}, 0},
		"a delay":                {schema.Submission{Delay: schema.Duration(time.Second)}, arrival.At + second},
		"a nanosecond's delay":   {schema.Submission{Delay: 1}, arrival.At + 1},
		"a time":                 {schema.Submission{RunAt: time.Unix(5000, 0)}, 5000 * second},
		"a nanosecond past that": {schema.Submission{RunAt: time.Unix(5000, 1)}, 5000*second + 1},
		"before 1970":            {schema.Submission{RunAt: time.Unix(-5, 0)}, 0},
	} {
		equal(t, name, record.New(&c.sub, arrival).Tasks[0].Due, c.want)
	}
	equal(t, "no time", record.Time(0).UTC(), time.Time{})
	equal(t, "a time", second.UTC(), time.Unix(1, 0).UTC())
}

func TestRefusedKeepsOnlyWhatCanBeTrusted(t *testing.T) {
	t.Parallel()
	cause := schema.Errorf(schema.CodeInvalidTask, "no")
	r := record.NewRefused(&schema.Submission{ID: "a", Type: "t", Job: "j"}, arrival, []byte("{\xff"), cause)
	equal(t, "spec", r.Spec, record.Spec{Type: "t", Job: "j"})
	equal(t, "text", string(r.Tasks[0].Args.Data), "{\uFFFD")
	equal(t, "state", r.Tasks[0].State, record.Failed)
	equal(t, "error", lastError(t, r), *cause)
	equal(t, "retryable", r.Retryable(), 0)
	equal(t, "generations", r.GenerationsOf(r.All()), nil)

	long := strings.Repeat("x", 1<<20)
	r = record.NewRefused(&schema.Submission{ID: "a", Type: "a b", Job: long}, arrival, []byte(long), cause)
	equal(t, "spec", r.Spec, record.Spec{})
	equal(t, "length of the text", r.Tasks[0].Args.Len(), 64<<10)
}
