package input

import (
	"bytes"
	"errors"
	"io"
	"time"
)

// errSlow says that the look ahead has waited as long as it may. Reading can go on after it.
var errSlow = errors.New("no more input has come yet")

// A timedReader can give up waiting for a read, and loses nothing by that: a later call gets what the read
// brings.
type timedReader struct {
	r io.Reader
	// While limited is set, calls may wait for budget in all.
	limited bool
	budget  time.Duration

	pending chan chunk // of the read that is under way, if any
	rest    chunk
}

// A chunk is what one read has brought.
type chunk struct {
	data []byte
	err  error
}

func (t *timedReader) Read(p []byte) (int, error) {
	if len(t.rest.data) == 0 && t.rest.err == nil {
		if !t.limited && t.pending == nil {
			return t.r.Read(p)
		}
		if !t.await() {
			return 0, errSlow
		}
	}
	n := copy(p, t.rest.data)
	t.rest.data = t.rest.data[n:]
	if len(t.rest.data) > 0 {
		return n, nil
	}
	return n, t.rest.err
}

// await reports whether a read has ended in time.
func (t *timedReader) await() bool {
	if t.pending == nil {
		pending := make(chan chunk, 1)
		t.pending = pending
		go func() {
			data := make([]byte, 32<<10)
			n, err := t.r.Read(data)
			pending <- chunk{data[:n], err}
		}()
	}
	var timeout <-chan time.Time
	if t.limited {
		timeout = time.After(t.budget)
	}
	start := time.Now()
	select {
	case t.rest = <-t.pending:
		t.pending = nil
		t.budget -= time.Since(start)
		return true
	case <-timeout:
		return false
	}
}

// lookAhead returns the whole lines that come next, without consuming them: as many as the buffer holds, or as
// arrive within the source's patience. It also reports whether waiting could bring more of them.
func (s *source) lookAhead() (text string, more bool) {
	s.timed.limited, s.timed.budget = s.patience > 0, s.patience
	ahead, err := s.Peek(s.Size())
	s.timed.limited = false
	if !errors.Is(err, io.EOF) {
		ahead = ahead[:bytes.LastIndexByte(ahead, '\n')+1]
	}
	return string(ahead), errors.Is(err, errSlow)
}
