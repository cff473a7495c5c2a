// Package lookup reads tasks and never changes them. It finds the record of an id, the
// members of a group and the nodes of a graph, and puts their results together.
package lookup

import (
	"context"
	"strings"

	"github.com/taskweir/taskweir/broker/store"
	"github.com/taskweir/taskweir/coordinator/internal/transport"
	"github.com/taskweir/taskweir/internal/record"
	"github.com/taskweir/taskweir/schema"
)

// A Reader reads the tasks in Store. It is safe for concurrent use.
type Reader struct {
	Store *store.Store

	plans plans
}

// maxIDBytes is longer than any id of a task or member.
const maxIDBytes = 1024

// CheckID refuses an id that no task can have.
func CheckID(id string) error {
	switch {
	case id == "":
		return transport.Invalidf(`field "id" is required`)
	case len(id) > maxIDBytes:
		return transport.Invalidf("an id of %d bytes is longer than any task's", len(id))
	}
	return nil
}

// Find returns the task or group with the given id. It finds every task whose publish was
// acknowledged before the call. It returns a group only when all its pages are stored.
func (rd *Reader) Find(ctx context.Context, id string) (found record.Ref, err error) {
	if err := CheckID(id); err != nil {
		return found, err
	}
	err = rd.Store.Search(ctx, func() (bool, error) {
		targets, err := rd.Locate(ctx, []string{id})
		if err != nil || targets[0].Record == nil {
			return false, err
		}
		found = targets[0]
		return rd.fullyAdmitted(ctx, found.Record)
	})
	if err == nil && found.Record == nil {
		err = schema.Errorf(schema.CodeNotFound, "no task has the id %q; it was never submitted, or retention has removed it", id)
	}
	return found, err
}

// Locate returns where each id is stored now. The record is nil for an id that is not stored.
func (rd *Reader) Locate(ctx context.Context, ids []string) ([]record.Ref, error) {
	type place struct {
		name record.Name
		ref  *record.Ref
		// orNode is the id to try as a node's, if it looks like a member's id but no such member exists.
		orNode string
	}
	targets, places := make([]record.Ref, len(ids)), make([]place, len(ids))
	for i, id := range ids {
		places[i].ref = &targets[i]
		places[i].name, targets[i].Index = record.Locate(id)
		if strings.Contains(string(places[i].name), ".") {
			places[i].orNode = id
		}
	}
	for len(places) > 0 { // aliases, and nodes whose names are numbers, need a second round
		names, groups := record.ByName(places, func(p *place) record.Name { return p.name })
		records, err := rd.Store.Read(ctx, names)
		if err != nil {
			return nil, err
		}
		places = nil
		for i, r := range records {
			for _, p := range groups[i] {
				switch {
				case r.TooNew():
					return nil, schema.Errorf(schema.CodeUnavailable, "a task cannot be read: %v; upgrade this coordinator", r.Unreadable.Message)
				case r != nil && r.Kind == record.Alias:
					p.name, p.ref.Index = r.Target()
					places = append(places, p)
				case r.Holds(p.ref.Index):
					p.ref.Record = r
				case p.orNode != "":
					p.name, p.ref.Index, p.orNode = record.NameOf(p.orNode), 0, ""
					places = append(places, p)
				}
			}
		}
	}
	return targets, nil
}

// fullyAdmitted reports whether the intake has stored all the pages or nodes of r.
func (rd *Reader) fullyAdmitted(ctx context.Context, r *record.Record) (bool, error) {
	if r.HasTasks() || r.Final() {
		return true, nil
	}
	state, err := rd.Store.IntakeState(ctx)
	return state.Done >= r.Origin.Message, err
}

// Describe returns the status of a task, with its result. With details, it adds the args and failures.
func (rd *Reader) Describe(ctx context.Context, t record.Ref, running record.Attempt, details bool) (status schema.Status, err error) {
	parts := record.StatusPart | record.ResultPart
	if details {
		parts |= record.ArgsPart | record.FailuresPart
	}
	err = rd.Store.Visit(ctx, t.Record, record.Member(t.Index), parts, func(r *record.Record, index int) {
		status = r.Status(index, rd.Store.Now(), running)
		if !details || r.Kind == record.Refused {
			return
		}
		// Details are left out where they would not fit in the message.
		task := &r.Tasks[index]
		room := schema.MaxValueBytes - task.Result.Len()
		for _, failure := range task.Failures {
			room -= 2 * failure.Error.Len() // the last one is also the status's error
		}
		if room >= 0 {
			status.Failures = r.Failures(index)
		}
		if room >= task.Args.Len() {
			status.Args = task.Args.JSON()
		}
	})
	return status, err
}
