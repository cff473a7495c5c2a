package compat

import (
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/taskweir/taskweir/internal/testbed"
)

const commandLine baseline = "testdata/command.txt"

var (
	helpTitle   = regexp.MustCompile(`^(\S.*):$`)
	helpCommand = regexp.MustCompile(`^  ([a-z][a-z-]*) `)
	helpFlag    = regexp.MustCompile(`^  (?:(-\w), |    )(--[a-z0-9-]+)( \S)?`)
	// helpDefault matches a value that the flag package prints, and no prose such as "(default no limit)".
	helpDefault = regexp.MustCompile(`\(default (".*"|\[.*\]|-?\d\S*|true)\)$`)
)

func TestMain(m *testing.M) { testbed.Main(m) }

func TestCommandLine(t *testing.T) {
	t.Parallel()
	commandLine.hold(t, describeCommand(t))
}

// describeCommand lists a command with its flags, and those below it, as their help has them.
func describeCommand(t *testing.T, words ...string) []string {
	cmd := testbed.Command(t, testbed.Taskweir, append(slices.Clone(words), "--help")...)
	cmd.Env, cmd.Stderr = []string{"GORACE=atexit_sleep_ms=0"}, t.Output()
	help, err := cmd.Output()
	check(t, err)

	name := strings.Join(append([]string{"taskweir"}, words...), " ")
	lines := []string{name}
	_, sections, _ := strings.Cut(string(help), "\nUsage:\n")
	title := "Usage"
	for line := range strings.SplitSeq(sections, "\n") {
		if match := helpTitle.FindStringSubmatch(line); match != nil {
			title = match[1]
		}
		switch title {
		case "Usage", "Aliases", "Examples":
		case "Flags", "Global Flags":
			lines = append(lines, describeFlag(name, line)...)
		default:
			if match := helpCommand.FindStringSubmatch(line); match != nil {
				lines = append(lines, describeCommand(t, append(slices.Clone(words), match[1])...)...)
			}
		}
	}
	return lines
}

func describeFlag(command, line string) (lines []string) {
	match := helpFlag.FindStringSubmatch(line)
	if match == nil || match[2] == "--help" {
		return nil
	}
	short, long, value := match[1], match[2], ""
	if match[3] != "" {
		value = " VALUE"
	}
	if short != "" {
		lines = append(lines, command+" "+short+" is "+long)
	}
	byDefault := "zero or empty"
	if printed := helpDefault.FindStringSubmatch(line); printed != nil {
		byDefault = printed[1]
	}
	return append(lines, command+" "+long+value, command+" "+long+" defaults to "+byDefault)
}
