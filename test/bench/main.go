// Command bench measures Taskweir beside other task queues, on servers that it
// starts itself. Run it with "make bench"; docs/performance.md has the method.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"slices"
	"strings"
	"syscall"
	"time"
)

type options struct {
	scenarios, systems []string
	rounds, tasks      int
	timeout            time.Duration
	profiles           string
}

func main() {
	playRoleIfAsked()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	opts, err := parseFlags()
	if err == nil {
		err = run(ctx, opts, os.Stdout, os.Stderr)
	}
	stop()
	exit(err)
}

func exit(err error) {
	if err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
	os.Exit(0)
}

func parseFlags() (options, error) {
	opts := options{scenarios: defaultScenarios, systems: allSystems}
	listFlag(&opts.scenarios, "scenarios", allScenarios)
	listFlag(&opts.systems, "systems", allSystems)
	flag.IntVar(&opts.rounds, "rounds", 3, "how often each trial runs")
	flag.IntVar(&opts.tasks, "tasks", fullSize, "the tasks of the scenario map; the other sizes scale with it")
	flag.DurationVar(&opts.timeout, "timeout", 30*time.Minute, "the time limit of one trial")
	flag.StringVar(&opts.profiles, "profile", "", "write a CPU profile of each Go process to this `folder`")
	flag.Parse()
	switch {
	case flag.NArg() > 0:
		return opts, fmt.Errorf("unexpected argument %q", flag.Arg(0))
	case opts.rounds < 1:
		return opts, errors.New("-rounds must be at least 1")
	case opts.tasks < 100:
		return opts, errors.New("-tasks must be at least 100")
	case opts.profiles != "":
		return opts, os.MkdirAll(opts.profiles, 0o755)
	}
	return opts, nil
}

func listFlag(target *[]string, name string, known []string) {
	usage := fmt.Sprintf("some of %s (default %s)", strings.Join(known, ","), strings.Join(*target, ","))
	flag.Func(name, usage, func(text string) error {
		*target = strings.Split(text, ",")
		for _, item := range *target {
			if !slices.Contains(known, item) {
				return fmt.Errorf("%q is unknown", item)
			}
		}
		return nil
	})
}

// run takes the trials in turns, so that a slow spell of the machine hits all alike.
func run(ctx context.Context, opts options, out, progress io.Writer) error {
	trials := slices.DeleteFunc(allTrials(opts.tasks), func(t trial) bool { return !t.chosen(opts) })
	if len(trials) == 0 {
		return errors.New("none of these systems takes part in these scenarios")
	}
	if slices.ContainsFunc(trials, func(t trial) bool { return t.system == "graphile" }) {
		if err := checkGraphileNode(); err != nil {
			return err
		}
	}
	all := results{}
	for round := 1; round <= opts.rounds; round++ {
		for _, t := range trials {
			s, err := t.run(ctx, opts)
			if err != nil {
				return fmt.Errorf("%s: %w", t.name, err)
			}
			all[t.name] = append(all[t.name], s)
			fmt.Fprintf(progress, "round %d, %s, %d tasks: %s; CPU s: %s\n",
				round, t.name, t.setup.Tasks, s.describe(figureOrder...), s.describeRoles(cpuOf))
		}
	}
	printReport(out, opts, trials, all)
	return nil
}
