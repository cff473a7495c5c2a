package api

import (
	"cmp"
	"context"
	"strconv"

	"github.com/taskweir/taskweir/coordinator/internal/lookup"
	"github.com/taskweir/taskweir/coordinator/internal/transport"
	"github.com/taskweir/taskweir/internal/codec"
	"github.com/taskweir/taskweir/internal/record"
	"github.com/taskweir/taskweir/schema"
)

// nodes returns a page of a graph's nodes.
func (srv *Server) nodes(ctx context.Context, request schema.GraphRequest) (reply schema.GraphReply, err error) {
	first, err := strconv.ParseUint(cmp.Or(request.Cursor, "0"), 10, 16)
	if err != nil {
		return reply, transport.Invalid(badCursor(request.Cursor))
	}
	found, err := srv.Lookup.Find(ctx, request.ID)
	if err != nil {
		return reply, err
	}
	if found.Record.Kind != record.Graph {
		return reply, transport.Invalidf("%q is not a submitted graph", request.ID)
	}
	g, err := srv.Lookup.GraphOf(ctx, found.Record)
	if err != nil {
		return reply, err
	}
	var numbers []int
	for i := int(first); i < len(g.NodeStates) && len(numbers) < lookup.NodeChunk; i++ {
		numbers = append(numbers, i)
	}
	nodes, err := srv.Lookup.ReadNodes(ctx, g, numbers)
	if err != nil {
		return reply, err
	}

	if reply.Nodes, err = srv.describeNodes(ctx, g, nodes); len(reply.Nodes) < len(nodes) {
		reply.Cursor = strconv.Itoa(nodes[len(reply.Nodes)].Number)
	} else if next := int(first) + len(numbers); next < len(g.NodeStates) {
		reply.Cursor = strconv.Itoa(next)
	}
	return reply, err
}

// describeNodes describes as many of the nodes as fit in a page.
func (srv *Server) describeNodes(ctx context.Context, g lookup.Graph, nodes []*record.Record) (page []schema.NodeStatus, err error) {
	held, now, bytes := srv.Dispatcher.Holders(ctx, unfinishedOf(nodes)...), srv.Store.Now(), 0
	for _, node := range nodes {
		entry := g.Layout.Describe(node.Number)
		if err := srv.Store.Visit(ctx, node, record.Member(0), record.StatusPart, func(r *record.Record, _ int) {
			entry.Status = r.Status(0, now, held.Attempt(r, 0))
			entry.Status.Result = nil
		}); err != nil {
			return nil, err
		}
		text, _ := codec.Marshal(&entry) // a failure shows when the reply is encoded
		if bytes += len(text); bytes > maxPageBytes && len(page) > 0 {
			break
		}
		page = append(page, entry)
	}
	return page, nil
}

// history returns the next transitions of a flow. Any other task has none.
func (srv *Server) history(ctx context.Context, request schema.HistoryRequest) (reply schema.HistoryReply, err error) {
	if request.After < 0 {
		return reply, transport.Invalidf(`field "after" must not be negative: %d`, request.After)
	}
	found, err := srv.Lookup.Find(ctx, request.ID)
	if err != nil || found.Task().Flow == nil {
		return reply, err
	}
	values, n := found.Task().Flow.After(request.After), 0
	for size := 0; n < len(values) && size < maxPageBytes; n++ {
		size += values[n].Len()
	}
	array, err := srv.Lookup.LoadArray(ctx, values[:n])
	if err != nil {
		return reply, err
	}
	reply.More = n < len(values)
	return reply, codec.Unmarshal(array, &reply.Transitions)
}
