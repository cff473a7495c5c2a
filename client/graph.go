package client

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/taskweir/taskweir/schema"
)

// A Graph collects tasks that depend on each other, for [Client.SubmitGraph], which
// also reports any mistake in it. The zero value is an empty graph. It may be
// submitted many times, but not while it is being changed.
type Graph struct {
	nodes []*node
	// holder is the node that stands for this graph inside another graph.
	holder *node
}

// NewGraph returns an empty graph.
func NewGraph() *Graph { return new(Graph) }

// Results has the results of the nodes of a graph, by their names.
type Results map[string]json.RawMessage

// A Node is a part of a [Graph] that ends with an R.
type Node[R any] struct{ node }

// A Dependency is a [Node] with any result.
type Dependency interface {
	untyped() *node
}

type node struct {
	// spec lacks the links and the inner graph.
	spec         schema.Node
	owner, inner *Graph
	needs, after []Dependency
	err          error
}

func (n *Node[R]) untyped() *node {
	if n == nil {
		return nil
	}
	return &n.node
}

// AddNode adds a task to g, under a name that is unique in g. Its options override those of
// the graph. An id, a job, a delay and [WithCancelOn] can only be set on the whole graph.
func AddNode[A, R any](g *Graph, name string, def schema.Definition[A, R], args A, opts ...Option) *Node[R] {
	n := new(Node[R])
	g.add(&n.node, name, opts)
	text, err := encodeArgs(args)
	n.spec.Type, n.spec.Args, n.err = def.Type(), text, cmp.Or(n.err, err)
	return n
}

// AddGraph adds inner to g as one node, which ends when all inner nodes have ended.
// The inner nodes that have no dependency of their own get those of the returned node.
func (g *Graph) AddGraph(name string, inner *Graph, opts ...Option) *Node[Results] {
	n := new(Node[Results])
	if g.add(&n.node, name, opts); inner.holder != nil || inner == g.outermost() {
		n.err = errors.New("a graph can be added only once, and not to itself")
	} else {
		n.inner, inner.holder = inner, &n.node
	}
	return n
}

func (g *Graph) add(n *node, name string, opts []Option) {
	d, err := newDraft("", "", opts)
	if err != nil || d.named || d.Job != "" || d.Delay != 0 || !d.RunAt.IsZero() || d.cancelOn != nil || d.OnFailure != "" {
		n.err = errors.New("WithID, WithJob, WithDelay, WithRunAt, WithCancelOn and WithStopOnFailure are for a whole graph")
	}
	n.owner, n.spec = g, schema.Node{
		Name: name, Priority: d.Priority, Key: d.Key, Timeout: d.Timeout,
		MaxAttempts: d.MaxAttempts, Backoff: d.Backoff, Requires: d.Requires, Env: d.Env,
	}
	g.nodes = append(g.nodes, n)
}

// Needs makes n wait until the others, which are of the same graph, have completed.
// Its handler is given their results.
func (n *Node[R]) Needs(others ...Dependency) *Node[R] {
	n.needs = append(n.needs, others...)
	return n
}

// After is [Node.Needs] without the results.
func (n *Node[R]) After(others ...Dependency) *Node[R] {
	n.after = append(n.after, others...)
	return n
}

// Estimate says how long the task will take; the default is a second. Among ready
// nodes of one type and priority, the one with the longest path to the end goes first.
func (n *Node[R]) Estimate(duration time.Duration) *Node[R] {
	n.spec.Estimate = schema.Duration(duration)
	return n
}

func (g *Graph) outermost() *Graph {
	for g.holder != nil {
		g = g.holder.owner
	}
	return g
}

// pathIn returns the node's name, prefixed with the names of the graphs between it and g.
func (n *node) pathIn(g *Graph) (path string, found bool) {
	for path = n.spec.Name; n.owner != g; path = schema.NodeID(n.spec.Name, path) {
		if n = n.owner.holder; n == nil {
			return "", false
		}
	}
	return path, true
}

func (g *Graph) specs() ([]schema.Node, error) {
	specs := make([]schema.Node, len(g.nodes))
	for i, n := range g.nodes {
		var needsErr, afterErr, innerErr error
		specs[i] = n.spec
		specs[i].Needs, needsErr = g.namesOf(n.needs)
		specs[i].After, afterErr = g.namesOf(n.after)
		if n.inner != nil {
			specs[i].Graph, innerErr = n.inner.specs()
		}
		if err := cmp.Or(n.err, needsErr, afterErr, innerErr); err != nil {
			return nil, fmt.Errorf("node %q: %w", n.spec.Name, err)
		}
	}
	return specs, nil
}

func (g *Graph) namesOf(links []Dependency) (names []string, err error) {
	for _, link := range links {
		if link == nil || link.untyped() == nil {
			return nil, errors.New("it depends on nil")
		}
		other := link.untyped()
		if other.owner != g {
			return nil, fmt.Errorf("it depends on %q, which is a node of another graph", other.spec.Name)
		}
		names = append(names, other.spec.Name)
	}
	return names, nil
}
