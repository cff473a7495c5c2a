package check

import (
	"go/build"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/taskweir/taskweir/test/faults/history"
)

// rivals has x hold the only slot of its type from 20,000 to 25,000, and y take
// it from 23,000 to 23,500.
func rivals(s *story) {
	s.run("x", "x", "one", 20_000, 25_000)
	s.task("y", "one", 23_000, 23_500)
}

// breaches holds changes to the sound story, by a word of the one rule that each breaks.
// For a rule of the scratch namespace, the word is its start.
var breaches = map[string]map[string]func(*story){
	"never changes": {
		"a task is lost": func(s *story) {
			audit := s.find(history.Audited, "a")
			audit.State, audit.Error = "", "not_found"
		},
		"a task is not audited": func(s *story) { s.remove(s.find(history.Audited, "a")) },
		"the state changes":     func(s *story) { s.find(history.Audited, "a").State = history.StateFailed },
		"a task ends twice":     func(s *story) { s.find(history.Audited, "a").Finished++ },
		"the result changes":    func(s *story) { s.find(history.Audited, "a").Result = "another" },
		"a retried task is still failed": func(s *story) {
			s.add(6460, history.Event{Kind: history.Got, Since: 6450 * ms, Task: "r", State: history.StateFailed, Attempt: 3})
		},
		"a task comes back to life": func(s *story) {
			s.add(960, history.Event{Kind: history.Got, Since: 950 * ms, Task: "a", State: "queued"})
		},
		"a task is not found for a while": func(s *story) {
			s.add(160, history.Event{Kind: history.Got, Since: 150 * ms, Task: "a", Error: "not_found"})
		},
	},
	"future": {
		"a future hangs": func(s *story) {
			s.task("late", "any", 20_000, 20_100)
			s.remove(s.find(history.Resolved, "late"))
		},
		"a future gives up": func(s *story) { s.find(history.Resolved, "a").State = "" },
	},
	"cause": {
		"a result is made up": func(s *story) { s.find(history.Resolved, "g#0").Result = "of b" },
		"a task completes without running": func(s *story) {
			s.ack("b", "any", 20_000)
			s.end("b", history.StateCompleted, 20_100)
		},
		"a task fails with attempts left": func(s *story) {
			s.ack("b", "any", 20_000)
			s.end("b", history.StateFailed, 20_100)
		},
		"a retry gives too few attempts": func(s *story) {
			for _, e := range s.events {
				if e.Task == "r" && e.State == history.StateCompleted {
					e.State, e.Attempt = history.StateFailed, 4
				}
			}
		},
		"nobody canceled": func(s *story) { s.remove(s.find(history.Canceled, "not due")) },
	},
	"group": {
		"a group fails alone": func(s *story) {
			s.find(history.Resolved, "g").State, s.find(history.Audited, "g").State = history.StateFailed, history.StateFailed
		},
	},
	"no limit": {
		"the limit on a type is passed": rivals,
		"the global limit is passed": func(s *story) {
			for _, id := range []string{"x", "y", "z"} {
				s.task(id, "any", 20_000, 20_100)
			}
		},
		"a canceled handler's slot is freed early":   func(s *story) { rivals(s); s.stopX("canceled", 21_000) },
		"a cut-off worker stops too late":            func(s *story) { rivals(s); s.stopX(history.LeaseLost, 23_200) },
		"a thawed worker does not stop":              func(s *story) { rivals(s); s.silenceX(21_000, 24_000) },
		"the limit is passed before a freeze":        func(s *story) { rivals(s); s.silenceX(23_200, 25_000) },
		"a host runs on while its worker is cut off": func(s *story) { rivals(s); s.hostX(21_000, 21_000) },
		"the limit is passed before a kill":          func(s *story) { rivals(s); s.silenceX(23_200, 99_000) },
	},
	"no key": {
		"two of one key run at once": func(s *story) {
			s.task("x", "any", 3200, 3300)
			s.find(history.Started, "x").Key = "k"
		},
	},
	"early": {
		"a task starts before it is due": func(s *story) { s.find(history.Acked, "a").Length += 10 * ms },
	},
	"needs": {
		"a node starts too soon":      func(s *story) { s.add(100, history.Event{Kind: history.Needs, Task: "a", Note: "g#0"}) },
		"a node needs a canceled one": func(s *story) { s.find(history.Needs, "g#0").Note = "not due" },
	},
	"handed out": {
		"it runs when it is due":     func(s *story) { s.run("x", "not due", "any", 1500, 1600) },
		"it runs when there is room": func(s *story) { s.run("x", "shut out", "one", 950, 990) },
	},
	"slots": {
		"a slot stays taken":     func(s *story) { s.find(history.Drained, "").Count = 1 },
		"a slot is lost":         func(s *story) { s.find(history.Filled, "").Count-- },
		"the stats are not read": func(s *story) { s.remove(s.find(history.Drained, "")) },
	},
	"resumes": {
		"nothing completes again": func(s *story) {
			s.add(21_000, history.Event{Kind: history.Fault, Since: 20_000 * ms, Round: 2})
			s.inScratch(func() { s.task("z", "any", 22_000, 22_100) })
		},
		"an old task takes too long": func(s *story) { s.task("x", "any", 2500, 100_000) },
		"only the next fault frees a task": func(s *story) {
			s.task("x", "any", 2500, 20_500)
			s.add(21_000, history.Event{Kind: history.Fault, Since: 20_000 * ms, Round: 2})
			s.task("y", "any", 22_000, 22_100)
			s.inScratch(func() { s.task("z", "any", 22_000, 22_100) })
		},
	},
	"retried": {
		"a retry does nothing":     func(s *story) { s.find(history.Resolved, "r").Attempt = 4 },
		"it runs before the retry": func(s *story) { s.find(history.Retried, "r").Since = 6160 * ms },
	},
	"schedule": {
		"a tick is missed":         func(s *story) { s.add(5500, history.Event{Kind: history.Planned, Task: "s@0"}) },
		"a deleted schedule ticks": func(s *story) { s.run("x", "s@3", "any", 20_000, 20_100) },
	},
	"a host runs": {
		"two tasks share a host":         func(s *story) { s.runInHost(2, 7050, 7150) },
		"a host has the wrong env":       func(s *story) { s.find(history.Started, "h").Env = "other" },
		"a host is not recycled in time": func(s *story) { s.runInHost(2, 7200, 7210); s.runInHost(3, 7300, 7310) },
	},
	"outlives": {
		"a host is left behind": func(s *story) { s.find(history.Drained, "").At = 20_000 * ms; s.pulse("h", 7100, 11_000) },
	},
	"scratch: a task vanishes": {
		"retention is early":                 func(s *story) { s.find(history.Got, "expired").At = 4100 * ms },
		"retention takes an unfinished task": func(s *story) { s.remove(s.find(history.Lost, "")) },
		"the lost stream did not hold it":    func(s *story) { s.find(history.Lost, "").Note = "META" },
		"it was sent after the loss":         func(s *story) { s.find(history.Acked, "lost").Since = 2200 * ms },
		"it had left the lost intake":        func(s *story) { s.inScratch(func() { s.run("x", "lost", "any", 1950, 2400) }) },
	},
	"scratch: retention": {
		"a task stays":             func(s *story) { s.find(history.Listed, "").Count = 1 },
		"the tasks are not listed": func(s *story) { s.remove(s.find(history.Listed, "")) },
	},
	"scratch: every future": {
		"a future hangs in scratch":    func(s *story) { s.inScratch(func() { s.ack("x", "any", 20_000) }) },
		"a future gives up in scratch": func(s *story) { s.find(history.Resolved, "lost").Error = "unavailable" },
	},
	"scratch: no limit": {
		"a lost task's slot is freed early": func(s *story) { s.inScratch(func() { s.run("x", "lost", "only", 2050, 3150) }) },
	},
	"scratch: work resumes": {
		"only the main namespace recovers": func(s *story) {
			s.add(21_000, history.Event{Kind: history.Fault, Since: 20_000 * ms, Round: 2})
			s.task("y", "any", 22_000, 22_100)
		},
	},
	"scratch: slots": {
		"a lost task keeps its ticket": func(s *story) { s.find(history.Drained, "scratch").Count = 1 },
		"a lost task keeps its slot":   func(s *story) { s.find(history.Filled, "scratch").Count-- },
	},
}

// means reports whether a key of breaches stands for a rule.
func means(word, rule string) bool {
	return strings.Contains(rule, word) && strings.HasPrefix(rule, "scratch") == strings.HasPrefix(word, "scratch")
}

func broken(report *Report) (names []string) {
	for _, v := range report.Verdicts {
		if v.Breaches > 0 {
			names = append(names, v.Rule)
		}
	}
	return names
}

func TestEachBreachIsFound(t *testing.T) {
	for word, changes := range breaches {
		for name, change := range changes {
			t.Run(name, func(t *testing.T) {
				s := soundStory()
				change(s)
				if got := broken(s.judge()); len(got) != 1 || !means(word, got[0]) {
					t.Errorf("the broken rules are %q, want only the one with %q", got, word)
				}
			})
		}
	}
}

func TestEachRuleIsTestedAndCanFail(t *testing.T) {
	words := slices.Collect(maps.Keys(breaches))
	for _, v := range soundStory().judge().Verdicts {
		if v.Breaches > 0 || v.Cases == 0 {
			t.Errorf("on the sound story: %+v", v)
		}
		if !slices.ContainsFunc(words, func(word string) bool { return means(word, v.Rule) }) {
			t.Errorf("no story breaks the rule %q", v.Rule)
		}
	}
}

func TestWhatThePromisesAllow(t *testing.T) {
	for name, change := range map[string]func(*story){
		"a killed worker's slot is taken": func(s *story) { rivals(s); s.silenceX(21_000, 99_000) },
		"a frozen worker's slot is taken": func(s *story) {
			rivals(s)
			s.silenceX(21_000, 23_200)
			s.stopX(history.LeaseLost, 23_210)
		},
		"a frozen worker's host runs on": func(s *story) { rivals(s); s.hostX(21_000, 24_000) },
		"an event of the failure comes after the retry": func(s *story) {
			s.add(6400, history.Event{Kind: history.Heard, Task: "r", State: history.StateFailed, Attempt: 3})
		},
		"a running task is lost with the records": func(s *story) {
			s.find(history.Lost, "").Note = history.Records
			s.inScratch(func() { s.run("x", "lost", "any", 1950, 2400) })
		},
		"two keys run side by side": func(s *story) {
			s.task("x", "any", 3200, 3300)
			s.find(history.Started, "x").Key = "other"
		},
		"a handler outlives its lease": func(s *story) { rivals(s); s.stopX(history.LeaseLost, 22_000) },
		"a cancel crosses a batch": func(s *story) {
			s.ack("x", "one", 20_000)
			s.cancel("x", 20_100)
			s.run("x", "x", "one", 20_110, 20_130)
		},
		"a cancel crosses the start of a standby": func(s *story) {
			for i := range minShortRuns {
				id, from := strings.Repeat("x", i+1), time.Duration(10+20*i)
				s.ack(id, "one", from)
				s.run("x", id, "one", from, from+10)
				s.end(id, history.StateCompleted, from+10)
			}
			s.run("x", "shut out", "one", 950, 990)
		},
		"a slow answer is out of date": func(s *story) {
			s.add(960, history.Event{Kind: history.Got, Since: 850 * ms, Task: "a", State: "running"})
		},
	} {
		t.Run(name, func(t *testing.T) {
			s := soundStory()
			change(s)
			if got := broken(s.judge()); got != nil {
				t.Errorf("the broken rules are %q, want none", got)
			}
		})
	}
}

func TestFigures(t *testing.T) {
	s := soundStory()
	s.task("repeated", "any", 2500, 4000)
	s.run("x", "repeated", "any", 2500, 2600)
	s.task("retried", "any", 5000, 5100)
	s.find(history.Started, "retried").Attempt = 2
	s.add(4500, history.Event{Source: "y", Kind: history.Started, Run: 1, Task: "retried", Attempt: 1})
	s.add(4510, history.Event{Source: "y", Kind: history.Returned, Run: 1, Error: "scripted"})

	report := s.judge()
	if report.Tasks != 9 || report.Runs != 10 || report.Repeats != 1 {
		t.Errorf("want 9 tasks, 10 runs and 1 repeat:\n%v", report)
	}
	if got, want := report.Recoveries["quake"], []Recovery{{Resumed: 400 * ms, CaughtUp: 1000 * ms}}; !slices.Equal(got, want) {
		t.Errorf("the recoveries are %v, want %v", got, want)
	}
}

func TestImportsNothingOfTheProduct(t *testing.T) {
	for _, dir := range []string{".", "../history"} {
		pkg, err := build.ImportDir(dir, 0)
		if err != nil {
			t.Fatal(err)
		}
		for _, path := range pkg.Imports {
			if strings.Contains(path, "taskweir") && !strings.HasSuffix(path, "/test/faults/history") {
				t.Errorf("package %s imports %s", pkg.Name, path)
			}
		}
	}
}
