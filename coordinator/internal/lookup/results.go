package lookup

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/taskweir/taskweir/internal/codec"
	"github.com/taskweir/taskweir/internal/record"
	"github.com/taskweir/taskweir/schema"
)

// NodeChunk bounds the nodes of a graph that are in memory at once.
const NodeChunk = 256

// ErrResultsTooLarge and ErrResultMissing are the errors of [Reader.Results].
var (
	ErrResultsTooLarge = errors.New("the results do not fit in a message")
	ErrResultMissing   = errors.New("a result is no longer stored")
)

// VisitInputs calls visit for the nodes that are r's inputs, one chunk at a time. Each name is the
// last part of a node's path. A node that is gone is nil.
func (rd *Reader) VisitInputs(ctx context.Context, r *record.Record, visit func(names []string, nodes []*record.Record) error) error {
	list, err := rd.Store.Load(ctx, r.Inputs)
	if err != nil {
		return err
	}
	graph := r.GraphID()
	for paths := range slices.Chunk(slices.Collect(strings.Lines(string(list[0]))), NodeChunk) {
		keys, names := make([]record.Name, len(paths)), make([]string, len(paths))
		for i, path := range paths {
			path = strings.TrimSuffix(path, "\n")
			keys[i], names[i] = record.NodeName(graph, path), path[strings.LastIndexByte(path, '#')+1:]
		}
		// Only a completed node cannot change. Another replica may have retried any other.
		ended := func(_ int, node *record.Record, cached bool) bool {
			return node != nil && node.Final() && (!cached || node.Tasks[0].State == record.Completed)
		}
		nodes, err := rd.Store.ReadCached(ctx, keys, ended)
		if err != nil {
			return err
		}
		for i, node := range nodes {
			if !ended(i, node, false) || node.Origin != r.Origin {
				nodes[i] = nil
			}
		}
		if err := visit(names, nodes); err != nil {
			return err
		}
	}
	return nil
}

// Results returns an object, of up to room bytes, with the results of r's inputs.
func (rd *Reader) Results(ctx context.Context, r *record.Record, room int) (json.RawMessage, error) {
	object := []byte{'{'}
	err := rd.VisitInputs(ctx, r, func(names []string, nodes []*record.Record) error {
		values, size := make([]record.Value, len(nodes)), len(object)
		for i, node := range nodes {
			if node == nil || node.Tasks[0].State != record.Completed {
				return ErrResultMissing
			}
			var err error
			if values[i], err = rd.resultOf(ctx, node, room-size); err != nil {
				return err
			}
			if size += values[i].Len(); size > room {
				return ErrResultsTooLarge
			}
		}
		results, err := rd.Store.Load(ctx, values...)
		for i, result := range results {
			object = AppendMember(object, names[i], record.Value{Data: result}.JSON())
		}
		if err == nil && len(object) >= room {
			return ErrResultsTooLarge
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	return append(object, '}'), nil
}

// resultOf returns the result of a completed node, which may still be in a blob.
func (rd *Reader) resultOf(ctx context.Context, node *record.Record, room int) (record.Value, error) {
	if !node.Collects() {
		return node.Tasks[0].Result, nil
	}
	data, err := rd.Results(ctx, node, room)
	return record.Value{Data: data}, err
}

// AppendMember adds a name and a value to a JSON object that has no closing brace yet.
func AppendMember(object []byte, name string, value []byte) []byte {
	if len(object) > 1 {
		object = append(object, ',')
	}
	quoted, _ := codec.Marshal(name) // any text will do
	return append(append(append(object, quoted...), ':'), value...)
}

// AddResults sets the result in the status of a completed group or graph. If it cannot, it sets the reason.
func (rd *Reader) AddResults(ctx context.Context, r *record.Record, status *schema.Status) (err error) {
	if r.Tasks[0].State != record.Completed {
		return nil
	}
	var part, example string
	if r.Kind == record.Head {
		part, example = "member", schema.MemberID(r.ID, 0)
		status.Result, err = rd.groupResult(ctx, r)
	} else {
		part, example = "node", schema.NodeID(r.ID, "NAME")
		status.Result, err = rd.Results(ctx, r, schema.MaxValueBytes)
	}
	switch {
	case errors.Is(err, ErrResultsTooLarge):
		message := fmt.Sprintf("its results do not fit in one message: get them by %s, as in %q", part, example)
		status.Reason = &schema.Reason{Code: schema.ReasonResultsTooLarge, Message: message}
	case errors.Is(err, ErrResultMissing):
		message := fmt.Sprintf("some of its results were deleted, or removed by retention: get the others by %s, as in %q", part, example)
		status.Reason = &schema.Reason{Code: schema.ReasonResultsRemoved, Message: message}
	default:
		return err
	}
	return nil
}

// LoadArray returns the values as a JSON array.
func (rd *Reader) LoadArray(ctx context.Context, values []record.Value) ([]byte, error) {
	texts, err := rd.Store.Load(ctx, values...)
	return slices.Concat([]byte("["), bytes.Join(texts, []byte(",")), []byte("]")), err
}

// Untracked returns the transitions that are pending for a flow's tracker, as an array, or nil. If
// they do not all fit in room, it leaves the newest for the next call, so that none is skipped.
func (rd *Reader) Untracked(ctx context.Context, flow *record.Flow, room int) (json.RawMessage, error) {
	transitions, n := flow.Untracked(), 0
	for room -= len("[]"); n < len(transitions) && transitions[n].Len() < room; n++ {
		room -= transitions[n].Len() + len(",")
	}
	if n == 0 {
		return nil, nil
	}
	return rd.LoadArray(ctx, transitions[:n])
}
