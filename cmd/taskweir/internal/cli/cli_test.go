package cli

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/taskweir/taskweir/cmd/taskweir/internal/config"
)

func TestEveryFlagIsDocumented(t *testing.T) {
	t.Parallel()
	page, keys := readDoc(t, "configuration.md"), configKeys(new(app).root())
	for _, key := range keys {
		if row := fmt.Sprintf("| `--%s` | `%s` |", key, config.Variable(key)); !strings.Contains(page, row) {
			t.Errorf("docs/configuration.md has no row that starts with %s", row)
		}
	}
	for line := range strings.Lines(page) {
		rest, isRow := strings.CutPrefix(line, "| `--")
		if key, _, _ := strings.Cut(rest, "`"); isRow && !slices.Contains(keys, key) {
			t.Errorf("docs/configuration.md has a row for --%s, which is no flag", key)
		}
	}
}

func TestEveryDefaultIsDocumented(t *testing.T) {
	t.Parallel()
	page, root := readDoc(t, "configuration.md"), new(app).root()
	for _, cmd := range append(root.Commands(), root) {
		cmd.LocalFlags().VisitAll(func(flag *pflag.Flag) {
			_, row, _ := strings.Cut(page, "| `"+config.Variable(flag.Name)+"` |")
			documented, _, _ := strings.Cut(row, "|")
			want := "`" + flag.DefValue + "`"
			if flag.DefValue == "" || flag.DefValue == "[]" {
				want = "none"
			}
			if !strings.Contains(documented, want) {
				t.Errorf("%s --%s defaults to %s, and docs/configuration.md says%s", cmd.Name(), flag.Name, want, documented)
			}
		})
	}
}

func TestEveryCommandIsDocumented(t *testing.T) {
	t.Parallel()
	page := readDoc(t, "cli.md")
	var check func(*cobra.Command)
	check = func(parent *cobra.Command) {
		for _, cmd := range parent.Commands() {
			if !strings.Contains(cmd.Example, cmd.CommandPath()) {
				t.Errorf("the help of %q has no example of it", cmd.CommandPath())
			}
			if !strings.Contains(page, "`"+cmd.CommandPath()) {
				t.Errorf("docs/cli.md does not mention %q", cmd.CommandPath())
			}
			check(cmd)
		}
	}
	check(new(app).root())
}

// A handler may call the command, and passes its own variables on when it does.
func TestNoFlagReadsAHandlersVariable(t *testing.T) {
	t.Parallel()
	for _, key := range configKeys(new(app).root()) {
		if variable := config.Variable(key); variable == "TASKWEIR_TASK_ID" || variable == "TASKWEIR_ATTEMPT" {
			t.Errorf("--%s would be read from %s", key, variable)
		}
	}
}

func TestWithoutSecrets(t *testing.T) {
	t.Parallel()
	for urls, want := range map[string]string{
		"nats://a:1,nats://b:2":                   "nats://a:1,nats://b:2",
		"nats://user:secret@a:1,tls://token@b:2":  "a:1,b:2",
		"user:sec@ret@a":                          "a",
		"nats://user:sec,ret@a:1,nats://public:2": "a:1,nats://public:2",
	} {
		if got := withoutSecrets(urls); got != want {
			t.Errorf("withoutSecrets(%q) = %q, want %q", urls, got, want)
		}
	}
}

func TestAFailedPartStopsTheOthersLastFirst(t *testing.T) {
	t.Parallel()
	var stopped []int // unguarded: parts that stop one by one do not race
	numbered := func(n int) part {
		return func(ctx context.Context) error {
			<-ctx.Done()
			stopped = append(stopped, n)
			return nil
		}
	}
	broken := errors.New("broken")
	err := runParts(t.Context(), numbered(1), func(context.Context) error { return broken }, numbered(2), numbered(3))
	if !errors.Is(err, broken) || !slices.Equal(stopped, []int{3, 2, 1}) {
		t.Errorf("got %v, with the parts stopped in the order %v", err, stopped)
	}
}

func readDoc(t *testing.T, name string) string {
	t.Helper()
	page, err := os.ReadFile("../../../../docs/" + name)
	if err != nil {
		t.Fatal(err)
	}
	return string(page)
}
