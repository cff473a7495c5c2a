package check

import "github.com/taskweir/taskweir/test/faults/history"

func init() {
	addRule("a host runs one task at a time, of its environment, until it is recycled", "runs in hosts", judgeHostedRuns)
	addRule("no host outlives its worker", "hosts", judgeOrphans)
}

func judgeHostedRuns(m *model, v *Verdict) {
	for _, p := range m.processes {
		if p.hosting == nil {
			continue
		}
		for number, r := range p.runs {
			v.Cases++
			switch before := p.runs[number-1]; {
			case r.started.Env != p.hosting.Env:
				v.breach("%v has the environment %q, and its host %q", r, r.started.Env, p.hosting.Env)
			case number > p.hosting.Count:
				v.breach("%v came after the %d tasks that a host may run", r, p.hosting.Count)
			case before != nil && (before.returned == nil || before.returned.At > r.started.At):
				v.breach("%v started at %v, before %v had returned", r, r.started.At, before)
			}
		}
	}
}

// judgeOrphans gives a host a lease to end in, as its slot is taken until then. It ignores
// the time after the load, because the logs of living processes are not read at one moment.
func judgeOrphans(m *model, v *Verdict) {
	end := never
	for _, drained := range m.other[history.Drained] {
		end = drained.At
	}
	for name, p := range m.processes {
		if p.hosting == nil {
			continue
		}
		v.Cases++
		died := m.processes[p.hosting.Note].lastSign()
		if alone := min(p.lastSign(), end) - died; alone > m.lease() {
			v.breach("%s ran on for %v after its worker had died at %v", name, alone, died)
		}
	}
}
