package hosts

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"

	"github.com/taskweir/taskweir/internal/codec"
	"github.com/taskweir/taskweir/internal/protocol"
	"github.com/taskweir/taskweir/schema"
	"github.com/taskweir/taskweir/worker/internal/session"
)

// maxLineBytes has room for the largest value, however loosely it is written.
const maxLineBytes = 2 << 20

// ErrLineTooLong is the fault of a host that writes a line above the limit.
var ErrLineTooLong = fmt.Errorf("wrote a line of more than %d bytes", maxLineBytes)

// A Command is a line to a host. It tells the host to run a task, or to stop one.
type Command struct {
	ID            string          `json:"id"`
	Type          string          `json:"type,omitzero"`
	Args          json.RawMessage `json:"args,omitzero"`
	Attempt       int             `json:"attempt,omitzero"`
	MaxAttempts   int             `json:"max_attempts,omitzero"`
	TimeoutMillis int64           `json:"timeout_ms,omitzero"`
	Key           string          `json:"key,omitzero"`
	Job           string          `json:"job,omitzero"`
	Env           string          `json:"env,omitzero"`
	Needs         json.RawMessage `json:"needs,omitzero"`
	Traceparent   string          `json:"traceparent,omitzero"`

	// Stop is a key of stopCauses. Only a host that has asked for such lines gets them.
	Stop string `json:"stop,omitzero"`
}

var stopCauses = map[string]error{"canceled": session.ErrCanceled, "timeout": session.ErrTimeout, "shutdown": session.ErrShutdown}

func stopFor(cause error) string {
	for stop, known := range stopCauses {
		if errors.Is(cause, known) {
			return stop
		}
	}
	return "canceled"
}

// A reply is a line from a host.
type reply struct {
	Ready bool `json:"ready,omitzero"`
	// Stop, beside Ready, asks for stop lines in place of SIGTERM.
	Stop bool `json:"stop,omitzero"`

	ID        string           `json:"id,omitzero"`
	Progress  json.RawMessage  `json:"progress,omitzero"`
	Result    json.RawMessage  `json:"result,omitzero"`
	Error     *schema.Error    `json:"error,omitzero"`
	Permanent bool             `json:"permanent,omitzero"`
	Again     *schema.Duration `json:"again,omitzero"`
}

func (r *reply) ends() bool { return r.Result != nil || r.Error != nil || r.Again != nil }

func (r *reply) outcome() protocol.Outcome {
	return protocol.Outcome{Result: r.Result, Error: r.Error, Permanent: r.Permanent, Again: r.Again}
}

// writeLine returns how many bytes it wrote.
func writeLine[T Command | reply](to io.Writer, message T) (int, error) {
	line, err := codec.Marshal(message)
	if err != nil {
		return 0, err
	}
	// In JSON a line break can only be white space, which a raw value may have kept.
	for i, c := range line {
		if c == '\n' || c == '\r' {
			line[i] = ' '
		}
	}
	return to.Write(append(line, '\n'))
}

// readLines passes each line that is not blank to take, until the input ends or
// there is an error.
func readLines[T Command | reply](from io.Reader, take func(*T) error) error {
	lines := bufio.NewScanner(from)
	lines.Buffer(nil, maxLineBytes+len("\n"))
	for lines.Scan() {
		line := bytes.TrimSpace(lines.Bytes())
		if len(line) == 0 {
			continue
		}
		var message T
		err := codec.Unmarshal(line, &message)
		if err == nil {
			err = take(&message)
		}
		if err != nil {
			return fmt.Errorf("wrote %.200q: %w", line, err)
		}
	}
	if errors.Is(lines.Err(), bufio.ErrTooLong) {
		return ErrLineTooLong
	}
	return nil // any other error says that the pipe is closed
}
