package lookup_test

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/taskweir/taskweir/coordinator/internal/lookup"
	"github.com/taskweir/taskweir/coordinator/internal/parttest"
	"github.com/taskweir/taskweir/internal/record"
	"github.com/taskweir/taskweir/internal/testbed"
	"github.com/taskweir/taskweir/schema"
)

func TestLocateFindsEveryKindOfID(t *testing.T) {
	p := parttest.New(t, testbed.NATS(t).Connect(t))
	p.Submit(`[{"type": "mail", "id": "packed-0"}, {"type": "mail", "id": "packed-1"}, {"type": "mail", "id": "packed-2"}, {"type": "mail", "id": "packed-3"}]`)
	p.Submit(`{"type": "mail", "id": "alone"}`)
	p.Submit(`{"type": "mail", "id": "group", "each": [%s0]}`, strings.Repeat("0,", record.PageSize))
	p.Submit(`{"id": "graph", "graph": [{"name": "0", "type": "mail"}, {"name": "send", "type": "mail"}]}`)
	stored := []string{"packed-2", "alone", "group", "group#1", fmt.Sprint("group#", record.PageSize), "graph#0", "graph#send"}
	ids := append([]string{"unknown", "alone#0", fmt.Sprint("group#", record.PageSize+1), "graph#1"}, stored...)
	found, err := p.Lookup.Locate(p.Ctx, ids)
	p.Check(err)
	var got []string
	for _, task := range found {
		if task.Record != nil {
			got = append(got, task.Record.TaskID(task.Index))
		}
	}
	if !slices.Equal(got, stored) {
		t.Errorf("found %q, want %q", got, stored)
	}
}

func TestFindTellsBadIDsFromUnknownOnes(t *testing.T) {
	p := parttest.New(t, testbed.NATS(t).Connect(t))
	_, err := p.Lookup.Find(p.Ctx, "")
	parttest.WantError(t, err, schema.CodeInvalidRequest, "required")
	_, err = p.Lookup.Find(p.Ctx, strings.Repeat("x", 2000))
	parttest.WantError(t, err, schema.CodeInvalidRequest, "2000 bytes")
	_, err = p.Lookup.Find(p.Ctx, "a.> *")
	parttest.WantError(t, err, schema.CodeNotFound, `"a.> *"`)
}

func TestResultsAreWholeOrAbsent(t *testing.T) {
	p := parttest.New(t, testbed.NATS(t).Connect(t))
	p.Submit(`{"id": "g", "graph": [{"name": "a", "type": "mail"}, {"name": "b", "type": "mail"},
		{"name": "sum", "type": "mail", "needs": ["a", "b"]}]}`)
	const want = `{"a":1,"b":2}`
	p.Complete("g#a", "1")
	if _, err := p.Lookup.Results(p.Ctx, p.Find("g#sum").Record, len(want)); !errors.Is(err, lookup.ErrResultMissing) {
		t.Errorf("with one result to come, got %v", err)
	}
	p.Complete("g#b", "2")
	sum := p.Find("g#sum").Record
	if got, err := p.Lookup.Results(p.Ctx, sum, len(want)); err != nil || string(got) != want {
		t.Errorf("with just enough room, got %s and %v, want %s", got, err, want)
	}
	if _, err := p.Lookup.Results(p.Ctx, sum, len(want)-1); !errors.Is(err, lookup.ErrResultsTooLarge) {
		t.Errorf("with one byte too little, got %v", err)
	}
}
