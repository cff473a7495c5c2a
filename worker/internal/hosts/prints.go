package hosts

import (
	"bufio"
	"crypto/rand"
	"io"
	"log/slog"
	"strings"

	"github.com/taskweir/taskweir/worker/internal/process"
)

const (
	maxPrintBytes = 16 << 10 // a longer line is logged in pieces
	tailBytes     = 2 << 10
)

// prints takes a host's standard output and error to the log.
type prints struct {
	*process.Output
	// marker starts the lines that the worker itself writes to the pipe, to say
	// whose prints follow. So a print has the right task however late it is read.
	marker string
	// tail is the end of what was printed since the last marker. Read it after Finish.
	tail string
}

func newPrints(logger *slog.Logger) (p *prints, err error) {
	p = &prints{marker: rand.Text()}
	p.Output, err = process.NewOutput(func(from io.Reader) { p.log(from, logger) })
	return p, err
}

// tag attributes later output to a task, or to none.
func (p *prints) tag(id string) {
	_, _ = io.WriteString(p.Writer, "\n"+p.marker+id+"\n") // fails only after Finish
}

func (p *prints) log(from io.Reader, logger *slog.Logger) {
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
		p.tail += "\n" + text
		p.tail = p.tail[max(len(p.tail)-tailBytes, 0):]
	}
}
