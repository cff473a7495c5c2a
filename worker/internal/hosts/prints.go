package hosts

import (
	"bufio"
	"context"
	"crypto/rand"
	"io"
	"log/slog"
	"strings"
	"time"

	"github.com/taskweir/taskweir/internal/logqueue"
	"github.com/taskweir/taskweir/worker/internal/process"
)

const (
	maxPrintBytes = 16 << 10 // a longer line is logged in pieces
	tailBytes     = 2 << 10
	// lastPrintsWait is how long a slow log may hold up the end of a host.
	lastPrintsWait = time.Second
)

// prints takes a host's standard output and error to the log. A slow log slows the
// host down, and one that is stalled loses the prints.
type prints struct {
	*process.Output
	// marker starts the lines that the worker itself writes to the pipe, to say
	// whose prints follow. So a print has the right task however late it is read.
	marker string
	// tail is the end of what was printed since the last marker. Read it after Finish.
	tail string
	// hurry ends all waiting for the log.
	hurry context.CancelFunc
}

func newPrints(logger *slog.Logger) (p *prints, err error) {
	patience, hurry := context.WithCancel(context.Background())
	p = &prints{marker: rand.Text(), hurry: hurry}
	p.Output, err = process.NewOutput(func(from io.Reader) { p.log(patience, from, logger) })
	return p, err
}

// Finish ends the pipe, and returns once what was in it is read.
func (p *prints) Finish() {
	defer time.AfterFunc(lastPrintsWait, p.hurry).Stop()
	p.Output.Finish()
}

// tag attributes later output to a task, or to none.
func (p *prints) tag(id string) {
	_, _ = io.WriteString(p.Writer, "\n"+p.marker+id+"\n") // fails only after Finish
}

func (p *prints) log(patience context.Context, from io.Reader, logger *slog.Logger) {
	logger, queue := logqueue.Wrap(logger)
	lines, id := bufio.NewReaderSize(from, maxPrintBytes), ""
	for {
		line, _, err := lines.ReadLine()
		if err != nil {
			return
		}
		text := string(line)
		switch next, isTag := strings.CutPrefix(text, p.marker); {
		case isTag:
			id, p.tail = next, ""
			continue
		case text == "":
			continue
		case id == "":
			logger.Info("a host printed", "text", text)
		default:
			logger.Info("a host printed", "id", id, "text", text)
		}
		queue.AwaitRoom(patience)
		p.tail += "\n" + text
		p.tail = p.tail[max(len(p.tail)-tailBytes, 0):]
	}
}
