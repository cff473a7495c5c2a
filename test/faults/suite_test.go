//go:build unix

package faults

import (
	"cmp"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"regexp"
	"sync"
	"testing"
	"time"

	"github.com/taskweir/taskweir/internal/testbed"
	"github.com/taskweir/taskweir/test/faults/check"
	"github.com/taskweir/taskweir/test/faults/history"
)

var (
	seedFlag   = flag.Uint64("seed", 1, "the seed of the schedule and the load; 0 picks one")
	faultsFlag = flag.Int("faults", len(essential), "the least number of faults")
	tasksFlag  = flag.Int64("tasks", 0, "the least number of tasks; faults go on until it is reached")
	forFlag    = flag.Duration("for", time.Hour, "end the faults after this long, even if that leaves too few of them or of tasks")
	paceFlag   = flag.Float64("pace", 0.2, "the share of the full load to offer")
	limitFlag  = flag.Int("limit", 1024, "the global limit")
	onlyFlag   = flag.String("only", "", "apply only the faults whose names match this regular expression, one at a time")
	keepFlag   = flag.Bool("keep", false, "keep the logs of a run that passes too")
)

func TestMain(m *testing.M) { testbed.Main(m) }

func TestPromisesHoldUnderFaults(t *testing.T) {
	seed := cmp.Or(*seedFlag, rand.Uint64N(1e9)+1)
	only, err := regexp.Compile(*onlyFlag)
	if err != nil {
		t.Fatalf("-only: %v", err)
	}
	rounds, err := schedule(seed, *faultsFlag, only)
	if err != nil {
		t.Fatal(err)
	}
	if *paceFlag <= 0 {
		t.Fatalf("-pace must be above 0, not %v", *paceFlag)
	}
	dir := logDir(t)
	t.Logf("seed %d, logs in %s", seed, dir)

	s := startSystem(t, dir)
	l, scratch := startLoad(s, mainNamespace, seed, *paceFlag), startLoad(s, scratchNamespace, seed, *paceFlag)
	s.awaitRecovery(l, scratch)
	start, applied := time.Now(), 0
	for r := range rounds {
		r = s.spareNATS(r)
		s.apply(r)
		healed := time.Now()
		recovered := s.awaitRecovery(l, scratch)
		if !recovered {
			t.Errorf("the system did not recover from %v", r)
		}
		applied += len(r.faults)
		t.Logf("%s: %d faults, %d tasks; waited %.1f s after %v", healed.Format("15:04:05.0"), applied, l.acked.Load(), time.Since(healed).Seconds(), r)
		if !recovered || time.Since(start) > *forFlag || applied >= *faultsFlag && l.acked.Load() >= *tasksFlag {
			break
		}
	}
	took := time.Since(start)
	var audits sync.WaitGroup
	for _, each := range []*load{l, scratch} {
		audits.Go(func() {
			each.finish()
			s.audit(each)
		})
	}
	audits.Wait()

	events, err := history.Read(dir)
	if err != nil {
		t.Fatal(err)
	}
	report := check.Judge(events)
	fmt.Fprintf(t.Output(), "\nSeed %d, %v under faults.\n%v\n", seed, took.Round(time.Second), report)
	for _, v := range report.Verdicts {
		if v.Cases == 0 {
			t.Errorf("the run had no %s, so it does not prove that %s", v.Of, v.Rule)
		}
		for _, example := range v.Examples {
			t.Errorf("%s: %s", v.Rule, example)
		}
	}
}

// logDir returns a folder that outlives a test which fails.
func logDir(t *testing.T) string {
	dir, err := os.MkdirTemp("", "taskweir-faults-") //nolint:usetesting // t.TempDir is always removed
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if t.Failed() || *keepFlag {
			t.Logf("the history and the logs are kept in %s", dir)
		} else if err := os.RemoveAll(dir); err != nil {
			t.Error(err)
		}
	})
	return dir
}
