package client

import (
	"context"
	"errors"
	"iter"
	"slices"

	"github.com/taskweir/taskweir/schema"
)

// A GraphFuture gives the results of a graph once it has ended. It fails with
// [schema.ErrDependencyFailed] if a node has failed. The results are nil if
// together they pass [schema.MaxValueBytes]; [Node.In] still gives each.
type GraphFuture struct {
	*Future[Results]
	graph *Graph
}

// SubmitGraph checks g and submits it, and returns once it is stored. The options
// are the defaults of its nodes. The graph must fit in one message.
func (c *Client) SubmitGraph(ctx context.Context, g *Graph, opts ...Option) (*GraphFuture, error) {
	d, err := newDraft("", schema.EventsFinal, opts)
	if err != nil {
		return nil, err
	}
	if d.Graph, err = g.specs(); err != nil {
		if _, coded := errors.AsType[*schema.Error](err); !coded {
			err = schema.Errorf(schema.CodeInvalidTask, "%v", err)
		}
		return nil, err
	}
	drafts := []draft{d}
	followers, err := c.submit(ctx, drafts)
	if err != nil {
		return nil, err
	}
	return &GraphFuture{&Future[Results]{task: followers[0], receipt: drafts[0].receipt}, g}, nil
}

// In returns the future of n in one submission of its graph. It fails with
// [schema.ErrNotFound] if n was not in that submission.
func (n *Node[R]) In(run *GraphFuture) *Future[R] {
	c := run.task.client
	path, found := n.pathIn(run.graph)
	if !found {
		err := schema.Errorf(schema.CodeNotFound, "node %q was not added to the graph %q", n.spec.Name, run.ID())
		return &Future[R]{task: &follower{client: c, status: assumedWaiting, err: err, index: -1, resolved: true}}
	}
	return &Future[R]{task: c.tracker.followNodes(c, schema.NodeID(run.ID(), path))[0], typ: n.spec.Type}
}

// Nodes yields the nodes of a stored graph, each after all that it waits for. An
// error is the last thing that it yields.
func (c *Client) Nodes(ctx context.Context, graph string) iter.Seq2[schema.NodeStatus, error] {
	return func(yield func(schema.NodeStatus, error) bool) {
		for request := (schema.GraphRequest{ID: graph}); ; {
			page, err := call[schema.GraphReply](ctx, c, schema.OpGraph, request)
			if err != nil {
				yield(schema.NodeStatus{}, err)
				return
			}
			for i := range page.Nodes {
				if !yield(page.Nodes[i], nil) {
					return
				}
			}
			if request.Cursor = page.Cursor; request.Cursor == "" {
				return
			}
		}
	}
}

// NodeEnds yields the final status of each node of a stored graph, once and without
// its result: first of those that have ended, and then of the others as the client
// learns of them. An error, which is about the wait alone, is the last thing that it yields.
func (c *Client) NodeEnds(ctx context.Context, graph string) iter.Seq2[schema.Status, error] {
	return func(yield func(schema.Status, error) bool) {
		ended, unfinished, err := c.sortNodes(ctx, graph)
		if err != nil {
			yield(schema.Status{}, err)
			return
		}
		resolved, stop := c.followEnds(unfinished)
		defer stop()
		for i := range ended {
			if !yield(ended[i], nil) {
				return
			}
		}
		for range unfinished {
			var status schema.Status
			select {
			case f := <-resolved:
				status, err = f.outcome()
			case <-ctx.Done():
				err = ctx.Err()
			}
			if status.Result = nil; !yield(status, err) || err != nil {
				return
			}
		}
	}
}

// sortNodes returns the statuses of the final nodes as they ended, and the ids of the others.
func (c *Client) sortNodes(ctx context.Context, graph string) (ended []schema.Status, unfinished []string, err error) {
	for node, err := range c.Nodes(ctx, graph) {
		switch {
		case err != nil:
			return nil, nil, err
		case node.Status.State.Final():
			ended = append(ended, node.Status)
		default:
			unfinished = append(unfinished, node.Status.ID)
		}
	}
	slices.SortStableFunc(ended, func(a, b schema.Status) int { return a.FinishedAt.Compare(b.FinishedAt) })
	return ended, unfinished, nil
}

func (c *Client) followEnds(ids []string) (resolved <-chan *follower, stop func()) {
	followers, ends := c.tracker.followNodes(c, ids...), make(chan *follower, len(ids))
	h := &hook{resolved: func(f *follower) { ends <- f }}
	c.tracker.addHook(followers, h)
	return ends, func() {
		for _, f := range followers {
			f.removeHook(h)
		}
		c.tracker.release(followers...)
	}
}

// followNodes follows nodes of a graph that is stored. It is called on demand, so
// that the client does not poll nodes that nobody waits for.
func (t *tracker) followNodes(c *Client, ids ...string) []*follower {
	t.mu.Lock()
	defer t.mu.Unlock()
	followers := make([]*follower, len(ids))
	for i, id := range ids {
		followers[i] = t.join(c, id, assumedWaiting, schema.EventsFinal, true)
		t.pollNow(followers[i])
	}
	return followers
}
