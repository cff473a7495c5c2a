package client

import (
	"context"
	"fmt"
	"iter"
	"runtime/debug"
	"time"
)

const (
	// sendGrace lets a publish that is under way at the end of a map get its ack.
	// A cancel that is sent before the ack may find nothing to cancel.
	sendGrace = time.Second
	// readGrace lets an iterator that does not block return before the loop does.
	readGrace = 100 * time.Millisecond
)

// A mapping is one run of [Map]. A reader, a sender and the caller's loop each
// have a goroutine, so that none of them waits for what holds up another.
type mapping[A any] struct {
	*mapSettings
	client *Client
	room   *window

	// ctx ends with the map, for whatever cause, and that cancels its tasks.
	ctx    context.Context
	cancel context.CancelCauseFunc
	unlink []func() bool

	// Each has room for the whole window, so sending on them never blocks.
	waiting, finished chan *item[A]

	readerDone chan struct{}
	read       int    // the number of inputs, once readerDone is closed
	panicked   string // likewise, what the iterator panicked with

	senderDone  chan struct{}
	abortSender context.CancelFunc
}

func startMapping[A any](ctx context.Context, c *Client, s *mapSettings, inputs iter.Seq[A]) *mapping[A] {
	m := &mapping[A]{
		mapSettings: s, client: c, room: newWindow(s.window, *s.lowMark),
		waiting: make(chan *item[A], s.window), finished: make(chan *item[A], s.window),
		readerDone: make(chan struct{}), senderDone: make(chan struct{}),
	}
	m.ctx, m.cancel = context.WithCancelCause(ctx)
	m.unlink = append(m.unlink, context.AfterFunc(c.life, func() { m.cancel(ErrClosed) }))
	if other := s.shared.cancelOn; other != nil {
		m.unlink = append(m.unlink, context.AfterFunc(other, func() { m.cancel(context.Cause(other)) }))
	}
	m.shared.cancelOn = m.ctx

	sending, abort := context.WithCancel(context.WithoutCancel(ctx))
	m.abortSender = abort
	go m.readAll(inputs)
	go m.sendAll(sending)
	return m
}

// stop returns once the client has queued a cancel for every unfinished task.
func (m *mapping[A]) stop() {
	m.cancel(nil)
	for _, unlink := range m.unlink {
		unlink()
	}
	awaitBriefly(m.senderDone, sendGrace)
	m.abortSender()
	<-m.senderDone
	awaitBriefly(m.readerDone, readGrace)
}

func awaitBriefly(done <-chan struct{}, limit time.Duration) {
	select {
	case <-done:
	case <-time.After(limit):
	}
}

// readAll asks for an input only when the window has room for it.
func (m *mapping[A]) readAll(inputs iter.Seq[A]) {
	defer close(m.readerDone)
	defer func() {
		if value := recover(); value != nil {
			m.panicked = fmt.Sprintf("client.Map: reading the inputs panicked: %v\n\n%s", value, debug.Stack())
		}
	}()
	if m.ctx.Err() != nil {
		return
	}
	for args := range inputs {
		it := &item[A]{index: m.read, args: args}
		m.read++
		it.text, it.err = encodeArgs(args)
		it.bytes = len(it.text)
		full := m.room.enter(it.bytes)
		if it.err != nil {
			m.finished <- it
		} else {
			m.waiting <- it
		}
		if full {
			m.room.awaitLow(m.ctx)
		}
		if m.ctx.Err() != nil {
			return
		}
	}
}

// collect yields the finished items. It returns nil after the last one or when
// yield says so, and otherwise why the map was cut short.
func (m *mapping[A]) collect(yield func(*item[A]) bool) error {
	yielded := 0
	deliver := func(it *item[A]) bool {
		if !yield(it) {
			return false
		}
		yielded++
		m.room.leave(it.bytes)
		return true
	}
	if m.inOrder {
		deliver = inInputOrder(m.window, deliver)
	}
	// The context comes first: an iterator may have ended only because of it.
	for reading := m.readerDone; m.ctx.Err() == nil; {
		if reading == nil && yielded == m.read {
			return nil
		}
		select {
		case it := <-m.finished:
			// Nobody else receives, so the others that are there need no select.
			for ready := len(m.finished); ; ready-- {
				if !deliver(it) {
					return nil
				}
				if ready == 0 || m.ctx.Err() != nil {
					break
				}
				it = <-m.finished
			}
		case <-reading:
			reading = nil
			m.endInput()
		case <-m.ctx.Done():
		}
	}
	return context.Cause(m.ctx)
}

func (m *mapping[A]) endInput() {
	if m.panicked != "" {
		panic(m.panicked) // here, where the caller can recover
	}
	if m.inputDone != nil && m.ctx.Err() == nil {
		m.inputDone(m.read)
	}
}

// inInputOrder holds items back until all earlier ones are delivered. Their
// indexes are less than a window apart, so no two need the same place in the ring.
func inInputOrder[A any](window int, deliver func(*item[A]) bool) func(*item[A]) bool {
	ring, next := make([]*item[A], window), 0
	return func(it *item[A]) bool {
		ring[it.index%window] = it
		for ; ring[next] != nil; next = (next + 1) % window {
			if it, ring[next] = ring[next], nil; !deliver(it) {
				return false
			}
		}
		return true
	}
}
