package sizes

import (
	"bytes"
	"log/slog"
	"strings"
	"sync"
	"testing"

	"github.com/nats-io/nats.go/jetstream"
	"github.com/prometheus/client_golang/prometheus"

	"github.com/taskweir/taskweir/broker"
	"github.com/taskweir/taskweir/client"
	"github.com/taskweir/taskweir/coordinator"
	"github.com/taskweir/taskweir/internal/record"
	"github.com/taskweir/taskweir/internal/testbed"
	"github.com/taskweir/taskweir/schema"
)

// A logBuffer keeps a log for a test to read.
type logBuffer struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (b *logBuffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.Write(p)
}

func (b *logBuffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.String()
}

func unreadableOf(c *coordinator.Coordinator) map[string]float64 {
	registry, counts := prometheus.NewRegistry(), map[string]float64{}
	registry.MustRegister(c.Collector())
	for _, family := range must(registry.Gather()) {
		if family.GetName() == "taskweir_unreadable_messages_total" {
			for _, m := range family.GetMetric() {
				counts[m.GetLabel()[0].GetValue()] = m.GetCounter().GetValue()
			}
		}
	}
	return counts
}

func TestMalformedMessagesStopNothing(t *testing.T) {
	s := newSystem(t)
	srv := s.server(s.jetStream())
	nc := s.connect(srv)
	c, js := s.client(nc), must(jetstream.New(nc))
	_, stop := s.coordinator(s.connect(srv), coordinator.Config{})
	submit := func(id, text string) *client.Future[string] {
		future := must(client.Submit(s.ctx, c, echo, text, client.WithID(id), client.WithJob("j")))
		must(c.Get(s.ctx, id))
		return future
	}
	noArgs, spoiled, sound := submit("no-args", textOf(100_000)), submit("spoiled", "a"), submit("sound", "b")
	must(c.SetSchedule(s.ctx, schema.Schedule{Name: "sound", Cron: "0 0 1 1 *", Task: schema.Submission{Type: "echo"}}))
	stop()

	s.check(must(js.Stream(s.ctx, "taskweir~BLOBS")).DeleteMsg(s.ctx, 1))
	for subject, data := range map[string]string{
		"records." + string(record.NameOf("spoiled")): "garbage",
		"records.stray.0": "\x01\xff",
		"tags." + string(record.NameOf(string(record.JobTag("j")))): `not "a" name`,
		"meta.roster.stray": "{", "meta.schedule.stray": "[]", "meta.schedule.empty": "{}",
		"meta.retention.ledger": "?", "meta.control.all": "?", "meta.eviction.stray": "?",
	} {
		must(js.Publish(s.ctx, "taskweir.store."+subject, []byte(data)))
	}

	// This coordinator has to rebuild its throttle from the records.
	var log logBuffer
	keepOne := broker.Config{KeepCompleted: broker.Retention{Count: 1}}
	co, _ := s.coordinator(s.connect(srv), coordinator.Config{Storage: keepOne, Logger: slog.New(slog.NewTextHandler(&log, nil))})
	s.worker(s.connect(srv))
	s.wantEcho(sound, "b")
	for cause, future := range map[string]*client.Future[string]{"missing": noArgs, "malformed": spoiled} {
		if _, err := future.Wait(s.ctx); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("task %s ended with %v, want an error that says %q", future.ID(), err, cause)
		}
	}
	for _, filter := range []client.Filter{{}, {Job: "j"}} {
		listed := 0
		for _, err := range c.List(s.ctx, filter) {
			s.check(err)
			listed++
		}
		if listed != 2 {
			t.Errorf("%+v lists %d tasks, want 2", filter, listed)
		}
	}
	if answer := must(nc.RequestWithContext(s.ctx, "taskweir.api.schedules", nil)); bytes.Count(answer.Data, []byte(`"name"`)) != 1 {
		t.Errorf("the schedules are %s, want the sound one", answer.Data)
	}
	counts := unreadableOf(co)
	if counts["record"] != 2 || counts["tag"] != 1 || counts["blob"] != 1 || counts["document"] < 4 {
		t.Errorf("the metric counts %v", counts)
	}
	if lines := strings.Count(log.String(), "kind=record "); lines != 2 {
		t.Errorf("%d lines are about the two records:\n%s", lines, &log)
	}

	// The id is free after a delete, and retention still works.
	if answer := s.request(nc, schema.OpDelete, `{"id": "spoiled"}`); answer.Error != nil {
		t.Fatal(answer.Error)
	}
	s.wantEcho(submit("spoiled", "c"), "c")
	testbed.Eventually(t, "retention to remove the older task", func() bool {
		return s.request(nc, schema.OpGet, `{"id": "sound"}`).State == ""
	})
}
