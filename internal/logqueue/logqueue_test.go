package logqueue

import (
	"bytes"
	"fmt"
	"io"
	"log/slog"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

// A slowLog calls pause before each write.
type slowLog struct {
	pause func()
	text  bytes.Buffer
}

func (l *slowLog) Write(p []byte) (int, error) {
	l.pause()
	return l.text.Write(p)
}

func queued(to io.Writer) (*slog.Logger, *Queue) { return Wrap(slog.New(slog.NewTextHandler(to, nil))) }

func TestAStalledLogBlocksNobodyAndCountsWhatItLoses(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		read := make(chan struct{})
		out := &slowLog{pause: func() { <-read }}
		logger, queue := queued(out)
		for range maxRecords + 70 {
			logger.Info("chatter")
			queue.AwaitRoom(t.Context())
		}
		logger.With("id", "a").Warn("trouble")
		if queue.Flush() {
			t.Error("a stalled log was flushed")
		}
		close(read)
		synctest.Wait()
		lines := strings.Split(strings.TrimSpace(out.text.String()), "\n")
		if len(lines) != maxRecords+2 || !strings.HasSuffix(lines[maxRecords], "lines=70") || !strings.HasSuffix(lines[maxRecords+1], "msg=trouble id=a") {
			t.Errorf("the log has %d lines, and ends with %q", len(lines), lines[len(lines)-2:])
		}
	})
}

func TestAWriterThatAwaitsRoomLosesNothingToASlowLog(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		out := &slowLog{pause: func() { time.Sleep(time.Millisecond) }}
		logger, queue := queued(out)
		if _, same := Wrap(logger.With("a", 1)); same != queue {
			t.Error("a logger got a second queue")
		}
		for i := range 3 * maxRecords {
			logger.Info(fmt.Sprint(i))
			queue.AwaitRoom(t.Context())
		}
		if !queue.Flush() {
			t.Fatal("the log was not flushed")
		}
		lines := strings.Split(strings.TrimSpace(out.text.String()), "\n")
		for i := range 3 * maxRecords {
			if !strings.HasSuffix(lines[i], fmt.Sprint("msg=", i)) {
				t.Fatalf("line %d is %q", i, lines[i])
			}
		}
	})
}
