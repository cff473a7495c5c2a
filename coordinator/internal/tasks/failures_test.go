package tasks_test

import (
	"bytes"
	"context"
	"fmt"
	"log/slog"
	"strings"
	"testing"

	"github.com/taskweir/taskweir/coordinator/internal/parttest"
	"github.com/taskweir/taskweir/internal/loop"
	"github.com/taskweir/taskweir/internal/protocol"
	"github.com/taskweir/taskweir/internal/testbed"
	"github.com/taskweir/taskweir/schema"
)

func TestFailuresAreLoggedAtABoundedRate(t *testing.T) {
	t.Parallel()
	first := parttest.New(t, testbed.NATS(t).Connect(t))
	const members = 60
	first.Submit(`[{"type": "mail", "id": "again"}, {"type": "flow", "id": "f"}, {"type": "mail", "id": "g", "each": [%s0]},
		{"id": "chain", "graph": [{"name": "a", "type": "t"}, {"name": "b", "type": "t", "needs": ["a"]}]}]`, strings.Repeat("0,", members-1))
	var log bytes.Buffer
	p := first.Replica()
	p.Tasks.Log = &loop.Logger{Logger: slog.New(slog.NewTextHandler(&log, nil))}

	cause := schema.Errorf(schema.CodeHandlerError, "two\nlines%s", strings.Repeat(".", 10_000))
	p.Report(p.Token("again"), protocol.Outcome{Error: cause}) // it has attempts left
	p.Report(p.Token("f"), protocol.Outcome{Move: &protocol.Move{Kind: schema.TransitionGoto, Step: "one"}})
	p.Report(p.Token("f"), protocol.Outcome{Error: cause})
	p.Report(p.Token("chain#a"), broken)
	lines := strings.Split(strings.TrimSpace(log.String()), "\n")
	if len(lines) != 2 || log.Len() > 1000 || !strings.Contains(lines[1], `WARN msg="a task failed" id=chain#a type=t`) ||
		!strings.Contains(lines[0], "suspended") || !strings.Contains(lines[0], "step=one") || !strings.Contains(lines[0], `two\nlines`) {
		t.Fatalf("want a short line each for the flow and the first node, got:\n%s", &log)
	}

	for i := range members {
		p.Report(p.Token(fmt.Sprint("g#", i)), broken)
	}
	stopped, stop := context.WithCancel(p.Ctx)
	stop()
	p.Tasks.LogOmitted(stopped)
	logged := strings.Count(log.String(), "id=g#")
	if logged == members || !strings.HasSuffix(log.String(), fmt.Sprintf(" omitted=%d\n", members-logged)) {
		t.Errorf("want some of the %d members and a count of the others, got:\n%s", members, &log)
	}
}
