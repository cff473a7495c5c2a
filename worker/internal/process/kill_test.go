//go:build unix

package process

import (
	"bufio"
	"context"
	"io"
	"strings"
	"testing"
	"time"
)

func TestKillCutsTheGraceShort(t *testing.T) {
	t.Parallel()
	ctx, kill := WithKill(t.Context())
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	from, to := io.Pipe()
	defer to.Close()
	go func() {
		for lines := bufio.NewScanner(from); lines.Scan(); {
			if lines.Text() == "ready" {
				cancel()
			} else {
				kill()
			}
		}
	}()
	_, err := Program{
		Name: "sh", Args: []string{"-c", `trap 'echo asked' TERM; echo ready; while :; do sleep 0.01; done`},
		Stdout: to, Stderr: io.Discard, Grace: time.Hour,
	}.Run(ctx)
	if err == nil || !strings.Contains(err.Error(), "killed") {
		t.Errorf("the program ended with %v, want it killed", err)
	}
}
