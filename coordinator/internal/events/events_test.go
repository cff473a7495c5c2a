package events_test

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/nats-io/nats.go"

	"github.com/taskweir/taskweir/coordinator/internal/lease"
	"github.com/taskweir/taskweir/coordinator/internal/parttest"
	"github.com/taskweir/taskweir/internal/protocol"
	"github.com/taskweir/taskweir/internal/record"
	"github.com/taskweir/taskweir/internal/testbed"
	"github.com/taskweir/taskweir/schema"
)

// tell sends the statuses of all the members of the group "g" in one batch.
func tell(p *parttest.Parts, watchers ...record.Watcher) {
	page, batch := p.Find("g#0").Record, p.Events.NewBatch()
	batch.Tell(p.Ctx, watchers, page.Select(page.All()), lease.NotRunning)
	batch.Flush()
}

func TestEachWatcherGetsWhatItWantsInOneMessage(t *testing.T) {
	p := parttest.New(t, testbed.NATS(t).Connect(t))
	p.Submit(`{"type": "mail", "id": "g", "each": [0, 1, 2]}`)
	p.Complete("g#1", "1")
	all, final, some := p.Subscribe("_INBOX.all"), p.Subscribe("_INBOX.final"), p.Subscribe("_INBOX.some")
	tell(p,
		record.Watcher{Subject: all.Subject, Interest: record.AllEvents, Members: 0b111},
		record.Watcher{Subject: final.Subject, Interest: record.FinalEvents, Members: 0b111},
		record.Watcher{Subject: some.Subject, Interest: record.AllEvents, Members: 0b100},
	)
	for sub, want := range map[*nats.Subscription][]string{all: {"g#0", "g#1", "g#2"}, final: {"g#1"}, some: {"g#2"}} {
		var got []string
		for _, status := range parttest.Next[[]schema.Status](p, sub) {
			got = append(got, status.ID)
		}
		if !slices.Equal(got, want) {
			t.Errorf("%s heard of %q, want %q", sub.Subject, got, want)
		}
	}
}

func TestLargeResultsAreSplitOverMessages(t *testing.T) {
	p := parttest.New(t, testbed.NATS(t).Connect(t))
	p.Submit(`{"type": "mail", "id": "g", "each": [0, 1, 2]}`)
	result := strconv.Quote(strings.Repeat("x", protocol.MaxMessageBytes*2/5))
	for i := range 3 {
		p.Complete(fmt.Sprint("g#", i), result)
	}
	sub := p.Subscribe("_INBOX.all")
	tell(p, record.Watcher{Subject: sub.Subject, Interest: record.FinalEvents, Members: 0b111})
	for _, want := range []int{2, 1} {
		if got := parttest.Next[[]schema.Status](p, sub); len(got) != want || string(got[0].Result) != result {
			t.Fatalf("a message has %d statuses, want %d with their results", len(got), want)
		}
	}
}
