package coordinator

import (
	"context"
	"encoding/json"
	"errors"
	"slices"
	"strings"

	"github.com/taskweir/taskweir/internal/codec"
	"github.com/taskweir/taskweir/internal/record"
	"github.com/taskweir/taskweir/schema"
)

// nodeChunk bounds the nodes of a graph that are in memory at once.
const nodeChunk = 256

var (
	errResultsTooLarge = errors.New("the results do not fit in a message")
	errResultMissing   = errors.New("a result is no longer stored")
)

// visitInputs calls visit for chunks of the nodes that are r's inputs, with the
// names that they have among their siblings. A node that is gone is nil.
func (c *Coordinator) visitInputs(ctx context.Context, r *record.Record, visit func(names []string, nodes []*record.Record) error) error {
	list, err := c.store.Load(ctx, r.Inputs)
	if err != nil {
		return err
	}
	graph := r.GraphID()
	for paths := range slices.Chunk(slices.Collect(strings.Lines(string(list[0]))), nodeChunk) {
		keys, names := make([]record.Name, len(paths)), make([]string, len(paths))
		for i, path := range paths {
			path = strings.TrimSuffix(path, "\n")
			keys[i], names[i] = record.NodeName(graph, path), path[strings.LastIndexByte(path, '#')+1:]
		}
		unended := func(node *record.Record) bool { return node == nil || !node.Final() }
		nodes, err := c.store.Read(ctx, keys)
		if err == nil && slices.ContainsFunc(nodes, unended) {
			nodes, err = c.store.ReadLinearizable(ctx, keys)
		}
		if err != nil {
			return err
		}
		for i, node := range nodes {
			if unended(node) || node.Origin != r.Origin {
				nodes[i] = nil
			}
		}
		if err := visit(names, nodes); err != nil {
			return err
		}
	}
	return nil
}

// results returns an object, of up to room bytes, with the results of r's inputs.
func (c *Coordinator) results(ctx context.Context, r *record.Record, room int) (json.RawMessage, error) {
	object := []byte{'{'}
	err := c.visitInputs(ctx, r, func(names []string, nodes []*record.Record) error {
		values, size := make([]record.Value, len(nodes)), len(object)
		for i, node := range nodes {
			if node == nil || node.Tasks[0].State != record.Completed {
				return errResultMissing
			}
			var err error
			if values[i], err = c.resultOf(ctx, node, room-size); err != nil {
				return err
			}
			if size += values[i].Len(); size > room {
				return errResultsTooLarge
			}
		}
		results, err := c.store.Load(ctx, values...)
		for i, result := range results {
			object = appendMember(object, names[i], record.Value{Data: result}.JSON())
		}
		if err == nil && len(object) >= room {
			return errResultsTooLarge
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	return append(object, '}'), nil
}

// resultOf returns the result of a completed node, which may still be in a blob.
func (c *Coordinator) resultOf(ctx context.Context, node *record.Record, room int) (record.Value, error) {
	if !node.Collects() {
		return node.Tasks[0].Result, nil
	}
	data, err := c.results(ctx, node, room)
	return record.Value{Data: data}, err
}

// appendMember adds to an unclosed JSON object.
func appendMember(object []byte, name string, value []byte) []byte {
	if len(object) > 1 {
		object = append(object, ',')
	}
	quoted, _ := codec.Marshal(name) // any text will do
	return append(append(append(object, quoted...), ':'), value...)
}

// graphResult returns the result of a graph, or nil if it has not completed or its
// nodes' results do not fit in a message.
func (c *Coordinator) graphResult(ctx context.Context, graph *record.Record) (json.RawMessage, error) {
	if graph.Tasks[0].State != record.Completed {
		return nil, nil
	}
	result, err := c.results(ctx, graph, schema.MaxValueBytes)
	if errors.Is(err, errResultsTooLarge) || errors.Is(err, errResultMissing) {
		return nil, nil
	}
	return result, err
}
