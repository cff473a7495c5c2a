//go:build unix

package history

import (
	"bytes"
	"encoding/json"
	"os"
	"path/filepath"
	"sync"

	"golang.org/x/sys/unix"
)

// Now reads the clock.
func Now() Time {
	var now unix.Timespec
	if err := unix.ClockGettime(unix.CLOCK_MONOTONIC, &now); err != nil {
		panic(err)
	}
	return Time(now.Nano())
}

// A Log is the file of one process. It is safe for concurrent use.
type Log struct {
	*output
	scratch bool
}

type output struct {
	mu     sync.Mutex
	file   *os.File
	buffer bytes.Buffer
}

// Create starts the log of source in dir.
func Create(dir, source string) (*Log, error) {
	file, err := os.OpenFile(filepath.Join(dir, source+extension), os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	return &Log{output: &output{file: file}}, err
}

// Scratch returns a log to the same file, whose events are about the scratch namespace.
func (l *Log) Scratch() *Log { return &Log{output: l.output, scratch: true} }

// Add sets the time of the events and writes them at once, so that they outlive
// a kill. It panics if it cannot: a history with holes proves nothing.
func (l *Log) Add(events ...Event) {
	l.mu.Lock()
	defer l.mu.Unlock()
	now, encoder := Now(), json.NewEncoder(&l.buffer)
	for i := range events {
		events[i].At, events[i].Scratch = now, l.scratch
		if err := encoder.Encode(&events[i]); err != nil {
			panic(err)
		}
	}
	if _, err := l.buffer.WriteTo(l.file); err != nil {
		panic(err)
	}
}

// Close ends the log.
func (l *Log) Close() error { return l.file.Close() }
