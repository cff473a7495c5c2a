package coordinator

import (
	"cmp"
	"context"
	"fmt"
	"strconv"
	"strings"

	"github.com/taskweir/taskweir/internal/codec"
	"github.com/taskweir/taskweir/internal/protocol"
	"github.com/taskweir/taskweir/internal/record"
	"github.com/taskweir/taskweir/schema"
)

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

// A listing is a page in the making.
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
func (c *Coordinator) list(ctx context.Context, request schema.ListRequest) (schema.ListReply, error) {
	l, err := newListing(request)
	if err != nil {
		return schema.ListReply{}, invalidRequest(err)
	}
	if request.Cursor == "" {
		c.awaitIntakeBriefly(ctx)
	}
	for range maxListSegments {
		found, err := c.search(ctx, l.filter, l.next.place-1)
		if err == nil {
			err = c.listMatches(ctx, l, found)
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

func (c *Coordinator) listMatches(ctx context.Context, l *listing, found finding) error {
	now := c.store.Now()
	for _, m := range found.matches {
		if m.place == l.next.place {
			m.members &^= record.Member(l.next.index) - 1
		}
		err := c.store.Visit(ctx, m.record, m.members, record.StatusPart, func(r *record.Record, index int) {
			l.add(cursor{m.place, index}, r.Status(index, now, found.held.attempt(r, index)))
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
