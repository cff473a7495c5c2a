package main

import (
	"os"
	"slices"
	"strings"
	"testing"
	"time"
)

func TestMain(m *testing.M) {
	playRoleIfAsked()
	os.Exit(m.Run())
}

func TestTrialsAreMeasured(t *testing.T) {
	t.Parallel()
	for _, test := range []struct{ systems, scenarios, want []string }{
		{[]string{"taskweir"}, []string{"map", "ids"}, []string{"| map | 200 |", "| ids | 200 |", rate, "redis "}},
		{[]string{"taskweir", "asynq"}, []string{"keyed"}, []string{"| keyed | 100 |", "(keyed-asynq)", " × |"}},
		{[]string{"taskweir"}, []string{"connections", "serve", "cluster"}, []string{"| connections | 100 |", "| serve | 100 |", "| cluster | 50 |"}},
		{[]string{"taskweir"}, []string{"failed"}, []string{listing, recovery, "(history-short)"}},
	} {
		t.Run(test.scenarios[0], func(t *testing.T) {
			t.Parallel()
			opts := options{scenarios: test.scenarios, systems: test.systems, rounds: 1, tasks: 200, timeout: 2 * time.Minute}
			var report strings.Builder
			if err := run(t.Context(), opts, &report, t.Output()); err != nil {
				t.Fatal(err)
			}
			for _, want := range test.want {
				if !strings.Contains(report.String(), want) {
					t.Errorf("the report lacks %q:\n%s", want, &report)
				}
			}
		})
	}
}

func TestComparisonsTakeTheBestMedian(t *testing.T) {
	t.Parallel()
	all := results{
		"own":  {{rate: 900, p50: 3}, {rate: 100, p50: 3}, {rate: 300, p50: 3}},
		"slow": {{rate: 100, p50: 6}},
		"fast": {{rate: 200, p50: 2}},
	}
	for _, test := range []struct {
		figure        string
		against, want []string
	}{
		{rate, []string{"slow", "fast", "absent"}, []string{"", "300 tasks/s", "100 to 900", "200 (fast)", "1.50 ×"}},
		{p50, []string{"slow", "fast", "absent"}, []string{"", "3.00 ms median", "3.00 to 3.00", "2.00 (fast)", "1.50 ×"}},
		{rate, []string{"absent"}, []string{"", "300 tasks/s", "100 to 900", "", ""}},
		{busy, []string{"fast"}, nil},
	} {
		got := comparison{trial: "own", figure: test.figure, against: test.against}.row(all)
		if !slices.Equal(got, test.want) {
			t.Errorf("got %q, want %q", got, test.want)
		}
	}
}

func TestMeterNoticesAKeyOverItsLimit(t *testing.T) {
	t.Parallel()
	for others, wantError := range []bool{false, false, true} {
		m := &meter{setup: setup{Tasks: 1, KeyLimit: 2}}
		m.runningByKey[keyOf(7)].Store(int64(others))
		if _, err := m.handle(t.Context(), argsOf(7)); err != nil {
			t.Fatal(err)
		}
		if _, err := m.figures(); (err != nil) != wantError {
			t.Errorf("beside %d handlers of the same key, the error is %v", others, err)
		}
	}
}

func TestEveryKeyIsDrawnAboutAsOften(t *testing.T) {
	t.Parallel()
	counts := make([]int, keys)
	for n := range 100 * keys {
		counts[keyOf(n)]++
	}
	if least, most := slices.Min(counts), slices.Max(counts); least < 50 || most > 150 {
		t.Errorf("keys were drawn from %d to %d times", least, most)
	}
}

func TestTallyRefusesBadResults(t *testing.T) {
	t.Parallel()
	results := newTally(2)
	if err := results.add(0, argsOf(0).answer()); err != nil {
		t.Fatal(err)
	}
	_, missing := results.rateSince(time.Now())
	for what, err := range map[string]error{
		"missing":  missing,
		"repeated": results.add(0, argsOf(0).answer()),
		"wrong":    results.add(1, argsOf(0).answer()),
		"unknown":  results.add(2, argsOf(2).answer()),
	} {
		if err == nil {
			t.Errorf("a %s result passed", what)
		}
	}
}
