package sizes

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"

	"github.com/taskweir/taskweir/broker"
	"github.com/taskweir/taskweir/broker/store"
	"github.com/taskweir/taskweir/client"
	"github.com/taskweir/taskweir/coordinator"
	"github.com/taskweir/taskweir/internal/testbed"
	"github.com/taskweir/taskweir/schema"
)

// leaf starts a hub of that many servers with JetStream, and a leaf node without. uncut fails the
// test if the leaf's link is not the first one.
func (s system) leaf(servers int) (_ *server.Server, uncut func()) {
	port, routes := testbed.FreeAddr(s), make([]string, servers)
	for i := range routes {
		routes[i] = testbed.FreeAddr(s)
	}
	var hub []*server.Server
	for i, route := range routes {
		config := fmt.Sprintf("server_name: hub%d\naccounts { APP { jetstream: enabled, users: [{user: app, password: app}] } }\n", i) + s.jetStream()
		config += "default_js_domain { APP: \"\" }\n"
		if i == 0 {
			config += fmt.Sprintf("leafnodes { listen: %q }\n", port)
		}
		if servers > 1 {
			config += fmt.Sprintf("cluster { name: hub, listen: %q, routes: [\"nats://%s\"] }\n", route, strings.Join(routes, `", "nats://`))
		}
		hub = append(hub, s.server(config))
	}
	testbed.Eventually(s, "the hub to have a leader", func() bool {
		return servers == 1 || slices.ContainsFunc(hub, func(n *server.Server) bool { return len(n.JetStreamClusterPeers()) == servers })
	})
	leaf := s.server(fmt.Sprintf("server_name: leaf\ndefault_js_domain { \"$G\": \"\" }\nleafnodes { remotes: [{url: \"nats://app:app@%s\"}] }", port))
	nc := s.connect(leaf)
	testbed.Eventually(s, "JetStream to answer the leaf", func() bool {
		_, err := nc.Request("$JS.API.INFO", nil, time.Second)
		return err == nil
	})
	first := must(leaf.Leafz(nil)).Leafs[0].ID
	return leaf, func() {
		s.Helper()
		if links := must(leaf.Leafz(nil)).Leafs; len(links) != 1 || links[0].ID != first {
			s.Error("the leaf's link was cut")
		}
	}
}

func TestLargeValuesCrossALeafLink(t *testing.T) {
	t.Parallel()
	for _, servers := range []int{1, 3} {
		t.Run(fmt.Sprint(servers, " servers"), func(t *testing.T) {
			s := newSystem(t)
			leaf, uncut := s.leaf(servers)
			defer uncut()
			storage := broker.Config{MaxBytes: 1 << 30, Replicas: servers}
			c := s.client(s.connect(leaf))

			// A replica also reads submissions that it was not given.
			st := must(store.Open(s.ctx, s.connect(leaf), "", storage, time.Now, nil))
			defer st.Close()
			sizes := []int{760 << 10, 900_000, schema.MaxValueBytes}
			var futures []*client.Future[string]
			for _, size := range sizes {
				futures = append(futures, must(client.Submit(s.ctx, c, echo, textOf(size))))
			}
			waiting, err := st.Unacked(s.ctx, 3)
			if err != nil || len(waiting.Body) < schema.MaxValueBytes || waiting.Header.Get(schema.ReplyToHeader) == "" {
				t.Fatalf("the last submission was not read whole: %v", err)
			}

			s.coordinator(s.connect(leaf), coordinator.Config{Storage: storage})
			s.worker(s.connect(leaf))
			for i, future := range futures {
				s.wantEcho(future, textOf(sizes[i]))
				if status := must(c.Get(s.ctx, future.ID())); len(status.Result) != sizes[i] {
					t.Errorf("get gave %d bytes, want %d", len(status.Result), sizes[i])
				}
			}
			s.check(st.CatchUp(s.ctx))
			if acked := must(st.Unacked(s.ctx, 3)); acked != nil {
				t.Error("an acked submission is still read")
			}
		})
	}
}

func TestManyRequestsForALargeResultAreAllAnswered(t *testing.T) {
	const requests, size = 120, 990_000
	s := newSystem(t)
	srv := s.server(s.jetStream())
	inner, nc := s.connect(srv), s.connect(srv)
	s.coordinator(inner, coordinator.Config{})
	must(client.Submit(s.ctx, s.client(nc), echo, textOf(size), client.WithID("big")))
	answers := must(nc.SubscribeSync(nats.NewInbox()))
	s.check(answers.SetPendingLimits(-1, -1))

	// All wait for the task, so its end reaches them together, and they all read the result at once.
	ask := func() {
		s.check(nc.PublishRequest("taskweir.api.get", answers.Subject, []byte(`{"id": "big", "wait": "5m"}`)))
	}
	for range requests {
		ask()
	}
	s.request(nc, schema.OpGet, `{"id": "big"}`)
	s.worker(s.connect(srv))
	for answered := 0; answered < requests; {
		answer, err := answers.NextMsgWithContext(s.ctx)
		s.check(err)
		switch {
		case len(answer.Data) >= size:
			answered++
		case strings.Contains(string(answer.Data), context.DeadlineExceeded.Error()):
			ask() // the machine is too slow for one request's time limit
		default:
			t.Fatalf("answer %d: %.200s", answered, answer.Data)
		}
	}
	if cuts := srv.NumSlowConsumers(); cuts != 0 || inner.Stats().Reconnects != 0 {
		t.Errorf("NATS cut %d slow consumers", cuts)
	}
}

func TestARequestAboveOurLimitIsTooLarge(t *testing.T) {
	s := newSystem(t)
	srv := s.server(s.jetStream() + "max_payload: 8MB")
	nc := s.connect(srv)
	s.coordinator(s.connect(srv), coordinator.Config{})
	run := func(size int) string {
		return fmt.Sprintf(`{"type":"echo","args":"%s"}`, textOf(size-len(`{"type":"echo","args":}`)))
	}
	for _, request := range []struct {
		op   schema.Operation
		body string
	}{
		{schema.OpRun, run(2 << 20)},
		{schema.OpRun, run(1 << 20)}, // only its headers take it past the intake's limit
		{schema.OpRun, run(1<<20 - 4<<10)},
		{schema.OpGet, fmt.Sprintf(`{"id":%q}`, textOf(2<<20))},
	} {
		if answer := s.request(nc, request.op, request.body); answer.Error == nil || answer.Error.Code != schema.CodeTooLarge {
			t.Errorf("a %s of %d bytes gave %v, want too_large", request.op, len(request.body), answer.Error)
		}
	}
	half := json.RawMessage(`"` + textOf(900_000) + `"`)
	_, err := s.client(nc).Publish(s.ctx, schema.Submission{Type: "echo", Each: []json.RawMessage{half, half}})
	if !errors.Is(err, schema.ErrTooLarge) {
		t.Errorf("a group of 1.8 MB gave %v, want too_large", err)
	}
}
