package api

import (
	"cmp"
	"context"
	"fmt"
	"strconv"
	"strings"

	"github.com/taskweir/taskweir/broker/store"
	"github.com/taskweir/taskweir/coordinator/internal/lease"
	"github.com/taskweir/taskweir/coordinator/internal/transport"
	"github.com/taskweir/taskweir/internal/codec"
	"github.com/taskweir/taskweir/internal/field"
	"github.com/taskweir/taskweir/internal/protocol"
	"github.com/taskweir/taskweir/internal/record"
	"github.com/taskweir/taskweir/schema"
)

// A filter picks tasks. Fields left empty match every task.
type filter struct {
	typ   string
	state schema.State
	job   string
}

func (f filter) validate() error {
	if f.state != "" && !f.state.Valid() {
		return fmt.Errorf(`field "state": %.64q is not a state`, f.state)
	}
	if err := schema.ValidateType(f.typ); f.typ != "" && err != nil {
		return fmt.Errorf(`field "type": %w`, err)
	}
	if err := field.CheckName(f.job); f.job != "" && err != nil {
		return fmt.Errorf(`field "job": %w`, err)
	}
	return nil
}

// A match is the tasks of a record that pass a filter.
type match struct {
	record.Selection
	place uint64
}

// A finding is what a filter found in a segment of records.
type finding struct {
	store.Segment
	matches []match
	held    lease.Holders
}

// search filters the next records after a position. It finds a job's records by their tag, in the
// order of submission. Without a job, it finds them in the order of their revisions.
func (srv *Server) search(ctx context.Context, f filter, after uint64) (found finding, err error) {
	found.Segment, err = f.scan(ctx, srv.Store, after)
	var unfinished []record.Selection
	for _, r := range found.Records {
		if members := f.candidates(r.Record); members != 0 {
			found.matches = append(found.matches, match{r.Select(members), r.Position})
			unfinished = append(unfinished, r.Select(members&r.Unfinished()))
		}
	}
	found.held = srv.Dispatcher.Holders(ctx, unfinished...)
	now := srv.Store.Now()
	for i := range found.matches {
		m := &found.matches[i]
		for index := range m.Members.Indexes() {
			if f.state != "" && m.Record.State(index, now, found.held.Attempt(m.Record, index)) != f.state {
				m.Members &^= record.Member(index)
			}
		}
	}
	return found, err
}

// scan reads the next records that may match, in the way that reads the fewest others.
func (f filter) scan(ctx context.Context, s *store.Store, after uint64) (store.Segment, error) {
	switch {
	case f.job != "":
		return s.ScanTag(ctx, record.JobTag(f.job), after)
	case f.state == schema.StateFailed:
		return s.ScanFor(ctx, store.Failed, after)
	case f.state == schema.StateSuspended:
		return s.ScanFor(ctx, store.Suspended, after)
	case f.state != "" && !f.state.Final():
		return s.ScanFor(ctx, store.Unfinished, after)
	}
	return s.ScanToEnd(ctx, after)
}

// candidates returns the tasks of r that may match, judged by the record without its leases.
func (f filter) candidates(r *record.Record) record.Members {
	switch {
	case !r.HasTasks(), f.typ != "" && r.Spec.Type != f.typ:
		return 0
	case f.state.Final():
		return r.All() &^ r.Unfinished()
	}
	return r.All()
}

// maxListSegments bounds the work on one page of a list.
const maxListSegments = 16

// A cursor is the first task that a page has not looked at.
type cursor struct {
	place uint64
	index int
}

func (c cursor) String() string {
	return strconv.FormatUint(c.place, 10) + "." + strconv.Itoa(c.index)
}

func parseCursor(text string) (cursor, error) {
	placeText, indexText, _ := strings.Cut(cmp.Or(text, "1.0"), ".")
	place, placeErr := strconv.ParseUint(placeText, 10, 63)
	index, indexErr := strconv.ParseUint(indexText, 10, 6)
	if placeErr != nil || indexErr != nil || place == 0 {
		return cursor{}, badCursor(text)
	}
	return cursor{place, int(index)}, nil
}

func badCursor(text string) error {
	return fmt.Errorf(`field "cursor": %.64q is not from an earlier reply`, text)
}

// A listing is a page of a list that is being built.
type listing struct {
	filter
	limit int
	next  cursor
	tasks []schema.Status
	bytes int
	full  bool
}

func newListing(request schema.ListRequest) (l *listing, err error) {
	if request.Limit < 0 || request.Limit > schema.MaxListLimit {
		return nil, fmt.Errorf(`field "limit": %d is not between 1 and %d`, request.Limit, schema.MaxListLimit)
	}
	l = &listing{filter: filter{request.Type, request.State, request.Job}, limit: cmp.Or(request.Limit, schema.DefaultListLimit), tasks: []schema.Status{}}
	l.next, err = parseCursor(request.Cursor)
	return l, cmp.Or(l.validate(), err)
}

// list returns a page of the stored tasks.
func (srv *Server) list(ctx context.Context, request schema.ListRequest) (schema.ListReply, error) {
	l, err := newListing(request)
	if err != nil {
		return schema.ListReply{}, transport.Invalid(err)
	}
	if request.Cursor == "" {
		srv.Store.CatchUpBriefly(ctx)
	}
	for range maxListSegments {
		found, err := srv.search(ctx, l.filter, l.next.place-1)
		if err == nil {
			err = srv.listMatches(ctx, l, found)
		}
		if l.full || err != nil {
			return schema.ListReply{Tasks: l.tasks, Cursor: l.next.String()}, err
		}
		if !found.More {
			return schema.ListReply{Tasks: l.tasks}, nil
		}
		l.next = cursor{place: found.To + 1}
	}
	return schema.ListReply{Tasks: l.tasks, Cursor: l.next.String()}, nil
}

func (srv *Server) listMatches(ctx context.Context, l *listing, found finding) error {
	now := srv.Store.Now()
	for _, m := range found.matches {
		if m.place == l.next.place {
			m.Members &^= record.Member(l.next.index) - 1
		}
		err := srv.Store.Visit(ctx, m.Record, m.Members, record.StatusPart, func(r *record.Record, index int) {
			l.add(cursor{m.place, index}, r.Status(index, now, found.held.Attempt(r, index)))
		})
		if l.full || err != nil {
			return err
		}
	}
	return nil
}

func (l *listing) add(at cursor, status schema.Status) {
	if l.full {
		return
	}
	status.Result = nil
	text, _ := codec.Marshal(&status) // a failure shows when the reply is encoded
	l.bytes += len(text) + len(",")
	const envelope = 100
	if len(l.tasks) == l.limit || len(l.tasks) > 0 && l.bytes > protocol.MaxMessageBytes-envelope {
		l.full, l.next = true, at
		return
	}
	l.tasks = append(l.tasks, status)
}
