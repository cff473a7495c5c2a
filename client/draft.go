package client

import (
	"context"
	"encoding/json"
	"fmt"

	"github.com/taskweir/taskweir/internal/codec"
	"github.com/taskweir/taskweir/schema"
)

// A draft is a submission with what only the client needs to know about it.
type draft struct {
	schema.Submission
	// named says that the caller chose the id, so the task may exist already.
	named    bool
	cancelOn context.Context
	// receipt is set once a named draft is stored.
	receipt *Receipt
}

func newDraft(typ string, events schema.Events, opts []Option) (draft, error) {
	d := draft{Submission: schema.Submission{Type: typ, Events: events}}
	for _, opt := range opts {
		opt(&d)
	}
	switch {
	case d.named && d.ID == "":
		// Generating an id would silently lose the protection against duplicates.
		return d, schema.Errorf(schema.CodeInvalidTask, `field "id": must not be empty`)
	case d.cancelOn != nil && d.cancelOn.Err() != nil:
		return d, fmt.Errorf("the context of WithCancelOn has ended: %w", d.cancelOn.Err())
	}
	return d, nil
}

func draftTask[A any](typ string, args A, events schema.Events, opts []Option) (draft, error) {
	d, err := newDraft(typ, events, opts)
	if err == nil {
		d.Args, err = encodeArgs(args)
	}
	return d, err
}

// draftGroups splits values into groups that each fit in a message, unless the
// caller has named the group.
func draftGroups(shared *draft, values []json.RawMessage, maxBytes int) []draft {
	var groups []draft
	for len(values) > 0 {
		count := len(values)
		if !shared.named {
			count = fitting(values, maxBytes)
		}
		group := *shared
		group.Each, values = values[:count], values[count:]
		groups = append(groups, group)
	}
	return groups
}

// fitting returns how many of the first values go in one message, one at least.
func fitting(values []json.RawMessage, maxBytes int) int {
	size := 0
	for i, value := range values {
		if size += len(value) + len(","); i == maxMessageTasks || i > 0 && size > maxBytes {
			return i
		}
	}
	return len(values)
}

func encodeArgs[A any](args A) (json.RawMessage, error) {
	text, err := codec.MarshalValue(args)
	switch {
	case err != nil:
		return nil, schema.Errorf(schema.CodeInvalidTask, "the args cannot be written as JSON: %v", err)
	case len(text) > schema.MaxValueBytes:
		return nil, schema.Errorf(schema.CodeTooLarge, "the args have %d bytes, and the limit is %d", len(text), schema.MaxValueBytes)
	}
	return text, nil
}

// envelopeBytes is an upper bound on the size of a submission without its args.
func (d *draft) envelopeBytes() int {
	size := 4 << 10
	for name, value := range d.Requires {
		size += len(name) + 2*len(value) + len(`"":"",`) // any byte of a value may need an escape
	}
	return size
}

// tasks returns the number of tasks that d makes.
func (d *draft) tasks() int {
	if d.Each == nil {
		return 1
	}
	return len(d.Each)
}

// taskID returns the id of the task at index among them.
func (d *draft) taskID(index int) string {
	if d.Each == nil {
		return d.ID
	}
	return schema.MemberID(d.ID, index)
}
