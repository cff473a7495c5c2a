package pool

import (
	"maps"
	"slices"
	"time"

	"github.com/taskweir/taskweir/internal/protocol"
	"github.com/taskweir/taskweir/worker/host"
)

const (
	// inquiryInterval spaces the inquiries that no request waits for.
	inquiryInterval = time.Second
	// maxJobs is how many of the jobs that it has served a host remembers.
	maxJobs = 64
)

// A Subject is a job, an environment or a type, which may have unfinished tasks.
type Subject = protocol.Subject

// An inquiry asks which subjects have no unfinished task. One is open at a time. Inquiries
// are numbered, so that an answer does not apply to what happened after the question.
type inquiry struct {
	number int
	about  []*Host // nil unless it is open
	nextAt time.Time
}

func (h *Host) noteJob(job string, inquiry int) {
	if _, known := h.jobs[job]; h.rules.AfterJob && job != "" && (known || len(h.jobs) < maxJobs) {
		if h.jobs == nil {
			h.jobs = map[string]int{}
		}
		h.jobs[job] = inquiry
	}
}

// inDoubtFor reports whether r would bring a new job to a host whose earlier jobs
// may have ended. A job that follows another at once must still get a new host.
func (h *Host) inDoubtFor(r *Request) bool {
	_, known := h.jobs[r.Job]
	return len(h.jobs) > 0 && r.Job != "" && !known && h.verified <= r.arrived
}

func (h *Host) environment() Subject {
	if h.Key.Env == "" {
		return Subject{Type: h.Key.Type}
	}
	return Subject{Env: h.Key.Env}
}

func (m *Machine) inquire(now time.Time) {
	q := &m.inquiry
	if q.about != nil {
		return
	}
	var about []*Host
	urgent := false
	for _, h := range m.hosts {
		if h.state == idle && (h.rules.WhenUnused || len(h.jobs) > 0) {
			about = append(about, h)
			urgent = urgent || slices.ContainsFunc(m.waiting, func(r *Request) bool { return r.Key == h.Key })
		}
	}
	switch {
	case about == nil:
	case urgent || !now.Before(q.nextAt):
		q.number, q.about = q.number+1, about
		m.actions.Ask = subjectsOf(about)
	default:
		m.wakeBy(q.nextAt)
	}
}

func subjectsOf(hosts []*Host) []Subject {
	subjects := map[Subject]bool{}
	for _, h := range hosts {
		if h.rules.WhenUnused {
			subjects[h.environment()] = true
		}
		for job := range h.jobs {
			subjects[Subject{Job: job}] = true
		}
	}
	return slices.Collect(maps.Keys(subjects))
}

// Learned ends the inquiry with the subjects that have no unfinished task. Those
// for which there was no answer count as unfinished.
func (m *Machine) Learned(finished map[Subject]bool, now time.Time) {
	q := &m.inquiry
	for _, h := range q.about {
		h.verified = q.number
	}
	for _, h := range m.hosts {
		for job, served := range h.jobs {
			if finished[Subject{Job: job}] && served < q.number {
				h.RetireWhenIdle(host.CauseJob)
			}
		}
		if h.rules.WhenUnused && finished[h.environment()] && h.state == idle && h.rested < q.number {
			h.RetireWhenIdle(host.CauseUnused)
		}
	}
	q.about, q.nextAt = nil, now.Add(inquiryInterval)
}
