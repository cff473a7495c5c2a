package e2e

import (
	"context"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"strconv"
	"sync/atomic"
	"testing"

	"github.com/taskweir/taskweir/client"
	"github.com/taskweir/taskweir/coordinator"
	"github.com/taskweir/taskweir/schema"
	"github.com/taskweir/taskweir/worker"
)

// A term is added to the results that its node needs.
type term struct {
	Value  int
	Broken bool
}

var addUp = schema.Define[term, int]("add-up")

// adding returns the handler of addUp, in which broken terms fail until fixed is set.
func adding(fixed *atomic.Bool) worker.Handler {
	return func(ctx context.Context, task *worker.Task) (json.RawMessage, error) {
		var t term
		if err := json.Unmarshal(task.Args, &t); err != nil || t.Broken && !fixed.Load() {
			return nil, errBroken
		}
		needs, err := worker.Needs(ctx, addUp)
		for _, value := range needs {
			t.Value += value
		}
		return strconv.AppendInt(nil, int64(t.Value), 10), err
	}
}

// A modelNode is what a node should come to if the nodes ran one after another.
type modelNode struct {
	*client.Node[int]
	sum             int
	broken, blocked bool
}

func randomGraph(rng *rand.Rand, size int) (*client.Graph, []modelNode) {
	g, nodes := client.NewGraph(), make([]modelNode, size)
	names := rng.Perm(size)
	for i := range nodes {
		n, t := &nodes[i], term{rng.IntN(1000), rng.IntN(12) == 0}
		n.Node, n.sum, n.broken = client.AddNode(g, strconv.Itoa(names[i]), addUp, t), t.Value, t.Broken
		for _, j := range rng.Perm(i)[:min(i, rng.IntN(4))] {
			other := nodes[j]
			if n.blocked = n.blocked || other.broken || other.blocked; rng.IntN(4) == 0 {
				n.After(other)
			} else {
				n.Needs(other)
				n.sum += other.sum
			}
		}
	}
	return g, nodes
}

func TestRandomGraphsEndAsASequentialModelDoes(t *testing.T) {
	t.Parallel()
	const limit = 3
	s, m := replicated(t, 3, coordinator.Config{MaxRunningType: map[string]int{addUp.Type(): limit}}), newMeter()
	var fixed atomic.Bool
	for range 3 {
		s.addWorker(4, handlers{addUp.Type(): m.around(adding(&fixed))})
	}
	var want reading
	for seed := range uint64(8) {
		fixed.Store(false)
		g, nodes := randomGraph(rand.New(rand.NewPCG(seed, 0)), 1+int(seed)*6)
		run, err := s.client.SubmitGraph(s.ctx, g, client.WithID(fmt.Sprint("seed ", seed)), client.WithMaxAttempts(1))
		s.check(err)
		failures := s.compareWithModel(run, nodes)
		if _, err := run.Wait(s.ctx); failures == 0 {
			s.check(err)
		} else {
			wantError(t, err, schema.ErrDependencyFailed)
			fixed.Store(true)
			s.status("retry", `{"id": %q}`, run.ID())
			wantState(t, s.wait(run.ID()), schema.StateCompleted, 0)
		}
		for _, n := range nodes {
			wantValue(s, n.In(run), n.sum)
		}
		want.tasks, want.runs = want.tasks+len(nodes), want.runs+len(nodes)+failures
	}
	if got := m.read(); got.tasks != want.tasks || got.runs != want.runs || got.peak > limit {
		t.Errorf("the handlers saw %+v, want %+v with a peak of %d at most", got, want, limit)
	}
}

// compareWithModel returns how many handlers have failed.
func (s *system) compareWithModel(run *client.GraphFuture, nodes []modelNode) (failures int) {
	s.t.Helper()
	for _, n := range nodes {
		future := n.In(run)
		switch _, err := future.Wait(s.ctx); {
		case n.blocked:
			wantError(s.t, err, schema.ErrDependencyFailed)
		case n.broken:
			wantFailure(s.t, future.Status(), schema.CodeHandlerError, errBroken.Error())
			failures++
		default:
			wantValue(s, future, n.sum)
		}
	}
	return failures
}

func TestANodeReadsItsNeedsByName(t *testing.T) {
	t.Parallel()
	s := single(t, coordinator.Config{})
	s.addWorker(2, handlers{"echo": echo, "pick": func(ctx context.Context, task *worker.Task) (json.RawMessage, error) {
		name, _ := strconv.Unquote(string(task.Args))
		value, err := worker.Need(ctx, addUp, name)
		return strconv.AppendInt(nil, int64(value), 10), err
	}})
	s.submit(`{"id": "g", "graph": [{"name": "in", "graph": [{"name": "x", "type": "echo", "args": 9007199254740993}]},
		{"name": "good", "type": "pick", "args": "in#x", "needs": ["in"]},
		{"name": "unfit", "type": "pick", "args": "in", "needs": ["in"]},
		{"name": "absent", "type": "pick", "args": "in#x", "after": ["in"]}]}`)
	wantResult(t, s.wait("g#good"), "9007199254740993")
	wantFailure(t, s.wait("g#unfit"), schema.CodeInvalidTask, "does not fit")
	wantFailure(t, s.wait("g#absent"), schema.CodeInvalidTask, "not among the needs")
}
