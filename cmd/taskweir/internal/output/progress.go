package output

import (
	"context"
	"fmt"
	"io"
	"os"
	"sync"
	"time"

	"github.com/schollz/progressbar/v3"
	"golang.org/x/term"
)

const redrawEvery = 100 * time.Millisecond

// IsTerminal reports whether w is a terminal that can redraw a line.
func IsTerminal(w io.Writer) bool {
	file, ok := w.(*os.File)
	return ok && term.IsTerminal(int(file.Fd())) && os.Getenv("TERM") != "dumb"
}

// A Progress is a bar that shows the count, the rate, the failures and, once it
// has a total, the time left. It draws only while it runs, and is safe for
// concurrent use.
type Progress struct {
	mu           sync.Mutex
	bar          *progressbar.ProgressBar // made by Run
	drawn        bool
	done, failed int
	total        int // zero until it is known
}

// SetTotal says how many tasks there are in all.
func (p *Progress) SetTotal(total int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.total = total
}

// Count counts one task and calls report. If report prints to the terminal, the bar is erased first.
func (p *Progress) Count(failed, prints bool, report func() error) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.done++; failed {
		p.failed++
	}
	if prints {
		p.erase()
	}
	return report()
}

// Aside erases the bar, and calls write while it stays erased.
func (p *Progress) Aside(write func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.erase()
	write()
}

// Run draws the bar on terminal until ctx ends, and then erases it. Errors of
// drawing are dropped, as the work matters more than its picture.
func (p *Progress) Run(ctx context.Context, terminal io.Writer) {
	p.mu.Lock()
	p.bar = progressbar.NewOptions(-1,
		progressbar.OptionSetWriter(terminal), progressbar.OptionSetWidth(20),
		progressbar.OptionShowCount(), progressbar.OptionShowIts(), progressbar.OptionSetItsString("tasks"),
		progressbar.OptionSetPredictTime(true), progressbar.OptionSetSpinnerChangeInterval(0))
	p.mu.Unlock()
	ticker := time.NewTicker(redrawEvery)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
			p.draw()
		case <-ctx.Done():
			p.mu.Lock()
			defer p.mu.Unlock()
			p.erase()
			return
		}
	}
}

func (p *Progress) draw() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.total > 0 && p.total != p.bar.GetMax() {
		p.bar.ChangeMax(p.total)
	}
	_ = p.bar.Set(p.done)
	p.bar.Describe(fmt.Sprintf("%d failed", p.failed))
	p.drawn = true
}

func (p *Progress) erase() {
	if p.drawn {
		_ = p.bar.Clear()
		p.drawn = false
	}
}
