//go:build unix

package process

import (
	"os"
	"os/exec"
	"syscall"
	"time"

	"github.com/taskweir/taskweir/internal/orphan"
)

// watchdogScript answers each line of its input with whether it has been sent SIGTERM,
// SIGINT or SIGHUP. Such a signal can cut a read short, which is not the end of the input.
//
// The input ends when the worker dies, even by SIGKILL. The script then kills the processes
// that have the marker $1, with any groups that they lead, and then its own group.
const watchdogScript = `signaled=n; trap 'signaled=y cut=y' TERM INT HUP; trap '' PIPE
while cut= line=; read line || [ "$cut" ]; do
	[ -z "$line" ] || printf $signaled
done
trap '' TERM INT HUP
for round in 1 2 3 4 5; do
	for file in $(grep -lsF "$1" /proc/[0-9]*/environ); do
		pid=${file#/proc/}; pid=${pid%/*}
		kill -s KILL -- "$pid" "-$pid"
	done
done
kill -s KILL 0`

// answerWait is how long a watchdog gets to answer. A program can freeze it, with its group.
const answerWait = time.Second

// A watchdog is a shell that leads a process group, and so gets the group's signals.
type watchdog struct {
	cmd                *exec.Cmd
	questions, answers *os.File
}

func startWatchdog(marker string) (*watchdog, error) {
	input, questions, err := os.Pipe()
	if err != nil {
		return nil, err
	}
	defer input.Close()
	answers, output, err := os.Pipe()
	if err != nil {
		_ = questions.Close()
		return nil, err
	}
	defer output.Close()
	w := &watchdog{exec.Command("/bin/sh", "-c", watchdogScript, "watchdog", marker), questions, answers}
	w.cmd.Env, w.cmd.Stdin, w.cmd.Stdout = []string{"LC_ALL=C"}, input, output
	w.cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	if err := orphan.Start(w.cmd); err != nil {
		w.closePipes()
		return nil, err
	}
	return w, nil
}

// signaled knows of every signal that was sent before the call, as the shell runs
// its trap before it answers.
func (w *watchdog) signaled() bool {
	var answer [1]byte
	deadline := time.Now().Add(answerWait)
	_, _ = w.questions.SetDeadline(deadline), w.answers.SetDeadline(deadline)
	_, _ = w.questions.WriteString("?\n")
	_, _ = w.answers.Read(answer[:]) // a watchdog that is dead or frozen knows of none
	return answer[0] == 'y'
}

// wait frees a watchdog that has been killed.
func (w *watchdog) wait() {
	_ = orphan.Wait(w.cmd) // reports the kill
	w.closePipes()
}

func (w *watchdog) closePipes() { _, _ = w.questions.Close(), w.answers.Close() }
