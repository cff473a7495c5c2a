package e2e

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/taskweir/taskweir/client"
	"github.com/taskweir/taskweir/coordinator"
	"github.com/taskweir/taskweir/internal/testbed"
	"github.com/taskweir/taskweir/schema"
)

var echoNumber = schema.Define[int, int]("echo")

// setLimits makes a limits request, and checks the answer unless want is empty.
func (s *system) setLimits(body, want string) {
	s.t.Helper()
	if got := string(s.request("limits", body)); strings.Contains(got, `"error"`) || want != "" && got != want {
		s.t.Fatalf("limits %s was answered with %s, want %s", body, got, want)
	}
}

// awaitReason waits until get gives this reason for a task.
func (s *system) awaitReason(id string, code schema.ReasonCode, cause string) {
	s.t.Helper()
	var got *schema.Reason
	testbed.Eventually(s.t, fmt.Sprintf("%q to have the reason %s", id, code), func() bool {
		got = s.get(id).Reason
		return got != nil && got.Code == code
	})
	if !strings.Contains(got.Message, cause) {
		s.t.Errorf("%q waits because %s; want a reason about %s", id, got.Message, cause)
	}
}

func TestHogKeyDelaysNoOther(t *testing.T) {
	t.Parallel()
	s := replicated(t, 2, coordinator.Config{MaxRunningPerKey: map[string]int{"puppet": 2}})
	p := s.addPuppet(8)
	s.submit(`{"type": "puppet", "id": "hog", "key": "hog", "each": %s}`, numbers(5000))
	first, second := p.next(), p.next()
	s.awaitCounts(2, 4998)
	s.awaitReason("hog#4999", schema.ReasonKeyLimit, `key "hog" is at its limit of 2`)

	s.submit(`{"type": "puppet", "id": "small", "key": "small", "priority": 0}`)
	p.expect("small", 1).complete("")
	s.submit(`{"type": "puppet", "id": "keyless", "each": [0, 1, 2]}`)
	s.awaitCounts(5, 4998)
	for range 3 {
		p.next().complete("")
	}
	first.complete("")
	p.expect("hog#2", 1)
	second.complete("")
	p.expect("hog#3", 1)
	s.awaitCounts(2, 4996)
}

func TestKeysTakeTurnsWithoutALimit(t *testing.T) {
	t.Parallel()
	s := replicated(t, 2, coordinator.Config{})
	s.submit(`[{"type": "puppet", "key": "a", "each": %s}, {"type": "puppet", "key": "b", "each": [0, 1, 2]}]`, numbers(200))
	s.awaitQueued(203)
	p := s.addPuppet(1)
	for round := range 3 {
		var keys string
		for range 2 {
			a := p.next()
			keys += a.Key
			a.complete("")
		}
		if keys != "ab" && keys != "ba" {
			t.Fatalf("round %d went to %s, want a turn for each key", round, keys)
		}
	}
}

func TestRateHoldsAcrossReplicas(t *testing.T) {
	t.Parallel()
	const count, per = 5, 200 * time.Millisecond
	s := replicated(t, 2, coordinator.Config{Lease: never, MaxRate: map[string]schema.Rate{"echo": {Count: count, Per: per}}})
	s.addWorker(16, handlers{"echo": echo})
	s.addWorker(16, handlers{"echo": echo})
	futures, err := client.SubmitEach(s.ctx, s.client, echoNumber, make([]int, 4*count))
	s.check(err)
	_, err = client.WaitAll(s.ctx, futures...)
	s.check(err)

	// A task's start is its dispatch, which the load of this machine cannot shift.
	var starts []time.Time
	for _, f := range futures {
		starts = append(starts, f.Status().StartedAt)
	}
	slices.SortFunc(starts, time.Time.Compare)
	for i := range starts[count:] {
		if span := starts[i+count].Sub(starts[i]); span < per-time.Millisecond {
			t.Errorf("%d tasks started within %v", count+1, span)
		}
	}
}

func TestLiveLimitOutlastsRestartsUntilItIsReset(t *testing.T) {
	t.Parallel()
	s := replicated(t, 1, coordinator.Config{MaxRunning: 4, MaxRunningType: map[string]int{"puppet": 3}})
	stop := s.addCoordinator()
	p := s.addPuppet(8)
	s.submit(`{"type": "puppet", "each": %s}`, numbers(10))
	running := []*attempt{p.next(), p.next(), p.next()}

	const lowered = `{"global":6,"batch":256,"types":{"puppet":{"running":1}}}`
	s.setLimits(`{"global": 6, "types": {"puppet": {"running": 1}}}`, lowered)
	s.awaitCounts(3, 7)
	stop()
	s.addCoordinator()
	s.redis.Do("FLUSHALL")
	for _, a := range running {
		a.complete("")
	}
	p.next()
	s.awaitCounts(1, 6)
	s.setLimits(`{}`, lowered)

	s.setLimits(`{"types": {"puppet": {"reset": true}}}`, `{"global":6,"batch":256,"types":{"puppet":{"running":3}}}`)
	s.awaitCounts(3, 4)
	s.setLimits(`{"types": {"puppet": {"running": 0}}, "reset": true}`, `{"global":4,"batch":256,"types":{}}`)
	s.awaitCounts(4, 3)
}

func TestPauseHoldsOneTypeAndOutlastsAReset(t *testing.T) {
	t.Parallel()
	s := replicated(t, 2, coordinator.Config{Lease: never})
	p := s.newPuppet()
	s.addWorker(1, handlers{"puppet": p.handle, "echo": echo})
	s.submit(`{"type": "puppet", "id": "g", "each": [0, 1], "priority": 9}`)
	running := p.expect("g#0", 1)

	s.check(s.client.PauseType(s.ctx, "puppet"))
	s.setLimits(`{"types": {"puppet": {"reset": true}}}`, `{"global":0,"batch":256,"types":{"puppet":{"paused":true}}}`)
	running.complete("A")
	wantResult(t, s.status("run", `{"type": "echo", "args": 1}`), "1")
	s.awaitReason("g#1", schema.ReasonPaused, `type "puppet" is paused`)

	s.check(s.client.UnpauseType(s.ctx, "puppet"))
	p.expect("g#1", 1).complete("B")
	wantResult(t, s.wait("g"), `["A","B"]`)
}

func TestBacklogLimitFailsTheRest(t *testing.T) {
	t.Parallel()
	s := replicated(t, 2, coordinator.Config{MaxBacklog: map[string]int{"echo": 10}})
	s.submit(`{"type": "echo", "id": "tomorrow", "delay": "24h"}`)
	s.get("tomorrow")
	admitted, err := client.SubmitEach(s.ctx, s.client, echoNumber, make([]int, 100), client.WithID("g"))
	s.check(err)
	admitted, refused := admitted[:9], admitted[9:]
	s.awaitQueued(9)

	sheaved, err := client.SubmitMany(s.ctx, s.client, echoNumber, make([]client.Task[int], 20))
	s.check(err)
	alone, err := client.Submit(s.ctx, s.client, echoNumber, 7)
	s.check(err)
	for _, f := range append(slices.Concat(refused, sheaved), alone) {
		_, err := f.Wait(s.ctx)
		wantError(t, err, schema.ErrBacklogFull)
	}
	failed := 0
	for o := range client.Map(s.ctx, s.client, echoNumber, slices.Values(make([]int, 200))) {
		if o.Index >= 0 && errors.Is(o.Err, schema.ErrBacklogFull) {
			failed++
		}
	}
	if failed != 200 {
		t.Errorf("%d of the map's 200 inputs met a full backlog", failed)
	}
	wantFailure(t, s.status("run", `{"type": "echo", "each": [1, 2]}`), schema.CodeBacklogFull, "2 of 2")
	wantFailure(t, s.get("g#9"), schema.CodeBacklogFull, "limit of 10")
	wantState(t, s.status("get", `{"id": "g#8"}`), schema.StateQueued, 0)

	s.addWorker(4, handlers{"echo": echo})
	_, err = client.WaitAll(s.ctx, admitted...)
	s.check(err)
	s.status("retry", `{"id": %q}`, alone.ID())
	wantResult(t, s.wait(alone.ID()), "7")
	for o := range client.Map(s.ctx, s.client, echoNumber, slices.Values(make([]int, 100)), client.WithWindow(9)) {
		s.check(o.Err) // a window that fits never fills the backlog
	}
}

func TestBacklogLimitHoldsAcrossReplicas(t *testing.T) {
	t.Parallel()
	s := replicated(t, 3, coordinator.Config{MaxBacklog: map[string]int{"t": 50}})
	for range 100 {
		s.check(s.nc.Publish(submitSubject, []byte(`{"type": "t", "job": "j", "each": [1, 2, 3]}`)))
	}
	s.submit(`{"type": "t", "job": "j"}`)
	s.wantJob("j", schema.Counts{Total: 301, Failed: 251})
}

func TestRetryKeepsItsPriority(t *testing.T) {
	t.Parallel()
	s := replicated(t, 2, coordinator.Config{})
	p := s.addPuppet(1)
	s.submit(`{"type": "puppet", "id": "high", "priority": 8, "max_attempts": 2, "backoff": "0s"}`)
	a := p.expect("high", 1)
	s.submit(`{"type": "puppet", "id": "usual", "each": [0, 1]}`)
	s.awaitQueued(2)
	a.fail(errBroken)
	p.expect("high", 2).fail(errBroken)

	a = p.expect("usual#0", 1)
	s.status("retry", `{"id": "high"}`)
	a.complete("")
	p.expect("high", 3)
}

func TestGetSaysWhyATaskIsNotRunning(t *testing.T) {
	t.Parallel()
	s := replicated(t, 2, coordinator.Config{})
	s.submit(`[{"type": "puppet", "id": "g", "each": [0, 1]}, {"type": "puppet", "id": "later", "delay": "8760h"}]`)
	s.awaitReason("later", schema.ReasonNotDue, "not due until 20")
	s.awaitReason("g#1", schema.ReasonNoWorker, `type "puppet"`)

	s.setLimits(`{"types": {"puppet": {"rate": "1/h"}}}`, "")
	s.addPuppet(1).expect("g#0", 1)
	s.awaitReason("g#1", schema.ReasonRateLimit, "1/h")
	s.setLimits(`{"types": {"puppet": {"rate": "0", "running": 1}}}`, "")
	s.awaitReason("g#1", schema.ReasonTypeLimit, "limit of 1")
	s.setLimits(`{"types": {"puppet": {"reset": true}}, "global": 1}`, "")
	s.awaitReason("g#1", schema.ReasonGlobalLimit, "limit of 1")
	s.setLimits(`{"reset": true}`, "")
	s.awaitReason("g#1", schema.ReasonBusy, "full")
	if got := s.get("g#0"); got.State != schema.StateRunning || got.Reason != nil {
		t.Errorf("the first task is %s, with the reason %+v", got.State, got.Reason)
	}
	s.redis.Stop()
	s.awaitReason("g#1", schema.ReasonRecovering, "Redis")
}
