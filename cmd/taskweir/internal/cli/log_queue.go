package cli

import (
	"io"

	"github.com/taskweir/taskweir/internal/logqueue"
)

// queueLog keeps a log that nobody reads from blocking the command.
func (a *app) queueLog() { a.logger, _ = logqueue.Wrap(a.logger) }

// flushLog waits for the lines that are still queued. If standard error does not take
// them, nothing more is written to it, so that the command can end.
func (a *app) flushLog() {
	if a.logger == nil {
		return
	}
	_, queue := logqueue.Wrap(a.logger)
	if !queue.Flush() {
		a.stderr = io.Discard
	}
}
