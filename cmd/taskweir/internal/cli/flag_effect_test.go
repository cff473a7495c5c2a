package cli

import (
	"bytes"
	"context"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/nats-io/nats.go"
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/taskweir/taskweir/cmd/taskweir/internal/output"
	"github.com/taskweir/taskweir/internal/testbed"
)

// localFlags do not change a command's first request. The scripts in testdata test them.
var localFlags = regexp.MustCompile(`^(nats.*|help|otlp-endpoint|wait|wait-timeout|details|as|limit|window|ordered|file|format|encoding|delimiter|header-line|decimal|dry-run|raw)$`)

// samples has a valid value for each type of flag, and for each flag that needs one of its own.
var samples = map[string]string{
	"string": "sample", "int": "7", "duration": "2d", "bool": "true", "time": "2020-01-02T15:04:05Z",
	"requires": "gpu=true", "events": "final", "state": "failed", "cron": "@hourly", "zone": "Asia/Tokyo", "missed": "skip", "overlap": "skip",
}

// sampleLines has the ways to call each command that has flags for its request. FILE holds one record, and GRAPH a graph.
var sampleLines = []string{
	"submit t [1]", "submit t --file FILE", "submit --file FILE", "map t FILE", "graph submit GRAPH",
	"schedule create s t [1] --cron @daily", "schedule create s t [1] --every 1h",
	"list", "cancel --type t", "retry --type t", "delete --type t", "resume f",
}

// excluded lists the flags that a line refuses.
var excluded = map[string][]string{
	"submit t --file FILE":                  {"id", "each"},
	"submit --file FILE":                    {"id", "each"},
	"schedule create s t [1] --cron @daily": {"every"},
	"schedule create s t [1] --every 1h":    {"cron", "zone"},
}

func TestEveryFlagChangesTheRequest(t *testing.T) {
	t.Parallel()
	rig := newRequestRig(t)
	for _, line := range sampleLines {
		plain := rig.firstRequest(t, line)
		if again := rig.firstRequest(t, line); again != plain {
			t.Fatalf("%s: two runs cannot be compared:\n%s\n%s", line, plain, again)
		}
		for _, flag := range requestFlags(commandOf(t, line)) {
			if slices.Contains(excluded[line], flag.Name) {
				continue
			}
			value, own := samples[flag.Name]
			if !own {
				value = samples[flag.Value.Type()]
			}
			if rig.firstRequest(t, line+" --"+flag.Name+"="+value) == plain {
				t.Errorf("%s: --%s is dropped: the request is still %s", line, flag.Name, plain)
			}
		}
	}
}

func TestEveryCommandWithFlagsForItsRequestHasASampleLine(t *testing.T) {
	t.Parallel()
	covered := []string{"taskweir serve", "taskweir coordinator", "taskweir worker", "taskweir bench"} // they run a system
	for _, line := range sampleLines {
		covered = append(covered, commandOf(t, line).CommandPath())
	}
	for commands := new(app).root().Commands(); len(commands) > 0; {
		cmd := commands[0]
		commands = slices.Concat(commands[1:], cmd.Commands())
		if flags := requestFlags(cmd); len(flags) > 0 && cmd.Flag("nats") != nil && !slices.Contains(covered, cmd.CommandPath()) {
			t.Errorf("%q has --%s, and no line in sampleLines", cmd.CommandPath(), flags[0].Name)
		}
	}
}

func TestAFlagWithoutItsCompanionDrawsAWarning(t *testing.T) {
	t.Parallel()
	keys := configKeys(new(app).root())
	for name, needed := range companions {
		if !slices.Contains(keys, name) || !slices.Contains(keys, needed[0]) {
			t.Errorf("--%s or --%s is no flag", name, needed[0])
		}
	}
	for line, want := range map[string]string{
		"submit t --wait-timeout 1s":                       "--wait-timeout has no effect without --wait",
		"submit t --wait-timeout 1s --wait":                "",
		"wait x --wait-timeout 1s":                         "",
		"serve --concurrency 2":                            "--concurrency has no effect without --demo-worker",
		"serve --http-token x":                             "",
		"coordinator --http-token x":                       "--http-token has no effect without --http",
		"worker --recycle-after-tasks 2":                   "--recycle-after-tasks has no effect without --host",
		"worker --recycle-after-tasks 2 --allow-bundles t": "",
	} {
		var log bytes.Buffer
		root := (&app{stderr: &log}).root()
		cmd, _, _ := root.Find(strings.Fields(line))
		cmd.RunE = func(*cobra.Command, []string) error { return nil }
		root.SetArgs(strings.Fields(line))
		if err := root.Execute(); err != nil || !strings.Contains(log.String(), want) || want == "" && log.Len() > 0 {
			t.Errorf("%s: got %v and the log %q, want %q", line, err, &log, want)
		}
	}
}

func TestAMistypedCommandIsNamed(t *testing.T) {
	t.Parallel()
	for line, want := range map[string]string{
		"schedule lst --nats URL":  `unexpected argument "lst": did you mean "list"?`,
		"schedule lst":             `unexpected argument "lst": did you mean "list"?`,
		"schedule --nats URL lst":  "create, delete, list",
		"graph sumbit f --wait":    `did you mean "submit"?`,
		"limits sett t running=1":  `did you mean "set"?`,
		"job frobnicate --nats=x":  `unexpected argument "frobnicate": the commands are cancel, count, wait`,
		"schedul list --nats URL":  `unknown command "schedul"`,
		"schedule list --nast URL": "unknown flag: --nast",
	} {
		root := (&app{stderr: io.Discard}).root()
		root.SetArgs(strings.Fields(line))
		if err := root.Execute(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", line, err, want)
		}
	}
}

func commandOf(t *testing.T, line string) *cobra.Command {
	t.Helper()
	cmd, _, err := new(app).root().Find(strings.Fields(line))
	if err != nil {
		t.Fatal(err)
	}
	return cmd
}

func requestFlags(cmd *cobra.Command) (flags []*pflag.Flag) {
	cmd.LocalFlags().VisitAll(func(flag *pflag.Flag) {
		if !localFlags.MatchString(flag.Name) {
			flags = append(flags, flag)
		}
	})
	return flags
}

// A requestRig runs commands against a NATS server on which it refuses every request.
type requestRig struct {
	url   string
	nc    *nats.Conn
	files *strings.Replacer
}

func newRequestRig(t *testing.T) requestRig {
	t.Helper()
	write := func(name, text string) string {
		path := filepath.Join(t.TempDir(), name)
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		return path
	}
	server := testbed.NATS(t)
	return requestRig{server.URL(), server.Connect(t), strings.NewReplacer(
		"FILE", write("file.jsonl", `{"type": "t"}`), "GRAPH", write("graph.json", `{"graph": [{"name": "n", "type": "t"}]}`),
	)}
}

// madeUp matches the ids and inboxes that differ from run to run.
var madeUp = regexp.MustCompile(`"(id|reply_to|token|resume_token)":"[^"]{12,}"`)

// firstRequest returns the subject and body of the first request that a command line sends.
func (r requestRig) firstRequest(t *testing.T, line string) string {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), testbed.Patience)
	defer cancel()
	namespace, first := "n"+nats.NewInbox()[len(nats.InboxPrefix):], make(chan string, 1)
	_, err := r.nc.Subscribe(namespace+".>", func(msg *nats.Msg) {
		select {
		case first <- strings.TrimPrefix(msg.Subject, namespace) + " " + madeUp.ReplaceAllString(string(msg.Data), ""):
		default:
		}
		_ = msg.Respond([]byte(`{"error": {"code": "invalid_request", "message": "refused"}}`))
		cancel()
	})
	if err != nil || r.nc.Flush() != nil {
		t.Fatal("cannot subscribe:", err)
	}

	root := (&app{stderr: io.Discard, print: output.Printer{Out: io.Discard}}).root()
	root.SetArgs(append(strings.Fields(r.files.Replace(line)), "--nats", r.url, "--namespace", namespace))
	ended := make(chan struct{})
	go func() {
		defer close(ended)
		err = root.ExecuteContext(ctx)
	}()
	t.Cleanup(func() { <-ended }) // not sooner, as a command may take a while to clean up
	select {
	case request := <-first:
		return request
	case <-ended:
	}
	if len(first) == 0 {
		t.Fatalf("%s sent nothing: %v", line, err)
	}
	return <-first
}
