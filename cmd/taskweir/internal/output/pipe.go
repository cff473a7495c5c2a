package output

import (
	"bytes"
	"context"
	"io"
	"os"
	"time"
)

// stuckAfter is how long a write to a pipe may block once the command is interrupted.
const stuckAfter = time.Second

// Interruptible returns a writer for file that gives up on a pipe which nobody reads, soon after ctx has ended.
// A blocked write would otherwise keep the command from cleaning up. It is not safe for concurrent use.
func Interruptible(ctx context.Context, file *os.File) io.Writer {
	info, err := file.Stat()
	if err != nil || info.Mode()&(os.ModeNamedPipe|os.ModeSocket) == 0 {
		return file
	}
	return &pipe{ctx: ctx, file: file}
}

type pipe struct {
	ctx  context.Context
	file *os.File
	// abandoned says that a write is still blocked, and ends only with the process.
	abandoned bool
}

func (p *pipe) Write(data []byte) (int, error) {
	if p.abandoned {
		return 0, p.ctx.Err()
	}
	type result struct {
		n   int
		err error
	}
	done, own := make(chan result, 1), bytes.Clone(data)
	go func() {
		n, err := p.file.Write(own)
		done <- result{n, err}
	}()
	select {
	case r := <-done:
		return r.n, r.err
	case <-p.ctx.Done():
	}
	select {
	case r := <-done:
		return r.n, r.err
	case <-time.After(stuckAfter):
		p.abandoned = true
		return 0, p.ctx.Err()
	}
}
