// Package check judges the history of a run of the fault suite. It imports nothing
// of the product, and believes only what clients and handlers logged.
//
// Each rule is a file that calls addRule. A history covers two namespaces. In the main
// one all tasks stay stored, and every promise holds. In the scratch one retention is
// short and streams are lost, so less is promised. Its rules call addScratchRule.
package check

import (
	"fmt"
	"slices"

	"github.com/taskweir/taskweir/test/faults/history"
)

// maxExamples bounds what is kept of the breaches of one rule.
const maxExamples = 10

// A Verdict is what one rule made of a history.
type Verdict struct {
	Rule string
	// Cases counts the occasions on which the rule was put to the test, and Of
	// says what they are. A rule without any has proved nothing.
	Cases int
	Of    string
	// Breaches counts the violations, of which Examples describes the first.
	Breaches int
	Examples []string
}

func (v *Verdict) breach(format string, args ...any) {
	if v.Breaches++; len(v.Examples) < maxExamples {
		v.Examples = append(v.Examples, fmt.Sprintf(format, args...))
	}
}

type rule struct {
	name, cases string
	judge       func(*model, *Verdict)
	scratch     bool
}

var rules []rule

func addRule(name, cases string, judge func(*model, *Verdict)) {
	rules = append(rules, rule{name, cases, judge, false})
}

func addScratchRule(name, cases string, judge func(*model, *Verdict)) {
	rules = append(rules, rule{"scratch: " + name, cases, judge, true})
}

// Judge applies every rule to a history, and measures it.
func Judge(events []*history.Event) *Report {
	main, scratch := newModel(about(false, events)), newModel(about(true, events))
	report := measure(main)
	for _, r := range rules {
		v := Verdict{Rule: r.name, Of: r.cases}
		if r.scratch {
			r.judge(scratch, &v)
		} else {
			r.judge(main, &v)
		}
		report.Verdicts = append(report.Verdicts, v)
	}
	return report
}

// about returns the events of one namespace, and those that concern both.
func about(scratch bool, events []*history.Event) []*history.Event {
	return slices.DeleteFunc(slices.Clone(events), func(e *history.Event) bool {
		return e.Scratch != scratch && e.Kind != history.Lease && e.Kind != history.Fault && e.Kind != history.Pulse
	})
}
