package client

import (
	"context"
	"sync/atomic"
)

const maxWindowBytes = 32 << 20

// A window counts the items of a map from when they are read until the caller's
// loop has handled them. A full window pauses the reader.
type window struct {
	size, lowMark int64

	items, bytes atomic.Int64
	// fallen has a token if the window was low since the reader last looked.
	fallen chan struct{}
}

func newWindow(size, lowMark int) *window {
	return &window{size: int64(size), lowMark: int64(lowMark), fallen: make(chan struct{}, 1)}
}

// enter counts an item in, and reports whether that has filled the window.
func (w *window) enter(bytes int) (full bool) {
	items, total := w.items.Add(1), w.bytes.Add(int64(bytes))
	return items >= w.size || total >= maxWindowBytes
}

// grow counts the result of an item that is in the window.
func (w *window) grow(bytes int) { w.bytes.Add(int64(bytes)) }

func (w *window) leave(bytes int) {
	w.items.Add(-1)
	w.bytes.Add(-int64(bytes))
	if w.low() {
		select {
		case w.fallen <- struct{}{}:
		default:
		}
	}
}

func (w *window) low() bool {
	return w.items.Load() <= w.lowMark && w.bytes.Load() <= maxWindowBytes/2
}

// awaitLow returns when it is time to refill, or when ctx ends.
func (w *window) awaitLow(ctx context.Context) {
	for !w.low() && ctx.Err() == nil {
		select {
		case <-w.fallen:
		case <-ctx.Done():
		}
	}
}
