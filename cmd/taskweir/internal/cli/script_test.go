package cli

import (
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"os/signal"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/taskweir/taskweir/internal/testbed"
)

func TestMain(m *testing.M) {
	testscript.Main(m, map[string]func(){"taskweir": func() { os.Exit(Main()) }})
}

// TestScripts runs the command as real processes. Besides testscript's own, the
// scripts in testdata have these commands:
//
//	start NAME ARGS...    runs taskweir until it is ready, with its log in NAME.log; the
//	                      addresses that it logs become $TASKWEIR_NATS, $LISTEN and $HTTP
//	launch NAME ARGS...   is start for a command that logs no "ready"
//	signal NAME SIGNAL    sends it INT, TERM, HUP or KILL
//	exited NAME STATUS    waits for it to exit with STATUS
//	await FILE PATTERN    waits for FILE to match
//	status N ARGS...      runs taskweir, which must exit with N
//	poll PATTERN ARGS...  runs taskweir until its output matches
//	fetch URL             repeats a GET until its status is 200, and prints the answer
//	redis                 starts a Redis at $TASKWEIR_REDIS
//
// $NOWHERE is a loopback address on which nothing listens, and $SPARE one that
// stays free while a server restarts.
func TestScripts(t *testing.T) {
	t.Parallel()
	if signal.Ignored(syscall.SIGHUP) { // under nohup; the commands would inherit that
		signal.Notify(make(chan os.Signal, 1), syscall.SIGHUP)
	}
	testscript.Run(t, testscript.Params{
		Dir:                 "testdata",
		RequireExplicitExec: true,
		Setup: func(env *testscript.Env) error {
			env.Setenv("GORACE", "atexit_sleep_ms=0")
			env.Values[processesKey{}] = map[string]*exec.Cmd{}
			nowhere := testbed.FreeAddr(t)
			env.Setenv("SPARE", testbed.FreeAddr(t))
			env.Setenv("NOWHERE", nowhere)
			// No script may fall back on the default ports, where a real system may run.
			env.Setenv("TASKWEIR_NATS", "nats://"+nowhere)
			env.Setenv("TASKWEIR_REDIS", "redis://"+nowhere)
			env.Setenv("TASKWEIR_LISTEN", "127.0.0.1:0")
			return nil
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){
			"start": start, "launch": launch, "signal": sendSignal, "exited": exited, "await": await,
			"status": status, "poll": poll, "fetch": fetch,
			"redis": func(ts *testscript.TestScript, _ bool, _ []string) {
				ts.Setenv("TASKWEIR_REDIS", testbed.Redis(t).URL())
			},
		},
	})
}

type processesKey struct{}

func processes(ts *testscript.TestScript) map[string]*exec.Cmd {
	byName, _ := ts.Value(processesKey{}).(map[string]*exec.Cmd)
	return byName
}

func launch(ts *testscript.TestScript, _ bool, args []string) {
	name, logName := args[0], args[0]+".log"
	log, err := os.Create(ts.MkAbs(logName))
	ts.Check(err)
	defer log.Close()

	cmd := exec.Command("taskweir", args[1:]...)
	cmd.Dir, cmd.Stderr = ts.MkAbs("."), log
	for _, variable := range []string{"PATH", "TMPDIR", "GORACE", "GOCOVERDIR", "LISTEN", "TASKWEIR_NATS", "TASKWEIR_REDIS"} {
		cmd.Env = append(cmd.Env, variable+"="+ts.Getenv(variable))
	}
	ts.Check(cmd.Start())
	processes(ts)[name] = cmd
	ts.Defer(func() {
		if cmd.ProcessState == nil {
			_ = cmd.Process.Kill()
			_ = cmd.Wait()
		}
	})
}

func start(ts *testscript.TestScript, _ bool, args []string) {
	launch(ts, false, args)
	name, logName := args[0], args[0]+".log"
	ready := waitFor(ts, logName, `msg=ready .*\n|taskweir: .*`)
	if !strings.HasPrefix(ready, "msg=ready") {
		ts.Fatalf("%s did not start: %s", name, ready)
	}
	for fact := range strings.FieldsSeq(ready) {
		if listen, ok := strings.CutPrefix(fact, "nats=nats://"); ok {
			ts.Setenv("LISTEN", listen)
			ts.Setenv("TASKWEIR_NATS", "nats://"+listen)
		} else if url, ok := strings.CutPrefix(fact, "http="); ok {
			ts.Setenv("HTTP", url)
		}
	}
}

func sendSignal(ts *testscript.TestScript, _ bool, args []string) {
	signals := map[string]syscall.Signal{"INT": syscall.SIGINT, "TERM": syscall.SIGTERM, "HUP": syscall.SIGHUP, "KILL": syscall.SIGKILL}
	ts.Check(processes(ts)[args[0]].Process.Signal(signals[args[1]]))
}

func exited(ts *testscript.TestScript, _ bool, args []string) {
	cmd := processes(ts)[args[0]]
	defer time.AfterFunc(testbed.Patience, func() { _ = cmd.Process.Kill() }).Stop()
	_ = cmd.Wait()
	if strconv.Itoa(cmd.ProcessState.ExitCode()) != args[1] {
		ts.Fatalf("%s ended with %v:\n%s", args[0], cmd.ProcessState, ts.ReadFile(args[0]+".log"))
	}
}

func await(ts *testscript.TestScript, _ bool, args []string) { waitFor(ts, args[0], args[1]) }

func waitFor(ts *testscript.TestScript, file, pattern string) (match string) {
	return untilMatch(ts, file, pattern, func() string {
		text, _ := os.ReadFile(ts.MkAbs(file)) // it may not be there yet
		return string(text)
	})
}

func untilMatch(ts *testscript.TestScript, what, pattern string, read func() string) (match string) {
	re, deadline := regexp.MustCompile("(?m)"+pattern), time.Now().Add(testbed.Patience)
	for {
		text := read()
		if match = re.FindString(text); match != "" {
			return match
		}
		if time.Now().After(deadline) {
			ts.Fatalf("%s never matched %q:\n%s", what, pattern, text)
		}
		time.Sleep(10 * time.Millisecond)
	}
}

func status(ts *testscript.TestScript, _ bool, args []string) {
	err := ts.Exec("taskweir", args[1:]...)
	if fmt.Sprint(err) != "exit status "+args[0] {
		ts.Fatalf("got %v, want exit status %s", err, args[0])
	}
}

func poll(ts *testscript.TestScript, _ bool, args []string) {
	untilMatch(ts, "the output", args[0], func() string {
		ts.Check(ts.Exec("taskweir", args[1:]...))
		return ts.ReadFile("stdout")
	})
}

func fetch(ts *testscript.TestScript, _ bool, args []string) {
	fmt.Fprintln(ts.Stdout(), untilMatch(ts, args[0], `^200 .*`, func() string {
		response, err := http.Get(args[0])
		ts.Check(err)
		defer response.Body.Close()
		body, err := io.ReadAll(response.Body)
		ts.Check(err)
		return fmt.Sprintf("%d %s", response.StatusCode, body)
	}))
}
