package record

import "github.com/taskweir/taskweir/schema"

// A Tally is what a head knows of one of its pages.
type Tally struct {
	// Revision is that of the page when it was counted.
	Revision uint64
	// Closed says that all the page's tasks were final.
	Closed                      bool
	Completed, Failed, Canceled int
	// FirstFailed is the index of the page's first failed task, and Code its error's.
	FirstFailed int
	Code        schema.Code
}

// MovesGroup reports whether the record is a page that its head should count. A
// page that has never been final is not counted.
func (r *Record) MovesGroup() bool { return r.Kind == Page && (r.Reopened || r.Final()) }

// Owns reports whether r is the head of page's group. Either may be nil.
func (r *Record) Owns(page *Record) bool {
	return r != nil && page != nil && r.Kind == Head && page.Kind == Page &&
		r.Origin == page.Origin && page.Number < len(r.Tallies)
}

// Tally counts pages into a head, and reports whether that changed it. Pages may
// come late or twice. The group is final while all its pages are.
func (r *Record) Tally(pages []*Record, now Time) (changed bool) {
	for _, page := range pages {
		if r.Owns(page) && page.Revision > r.Tallies[page.Number].Revision {
			r.Tallies[page.Number], changed = page.tally(), true
		}
	}
	if changed {
		r.sumUp(now)
	}
	return changed
}

func (r *Record) tally() Tally {
	tally := Tally{
		Revision:  r.Revision,
		Closed:    r.Final(),
		Completed: r.Count(Completed),
		Failed:    r.Count(Failed),
		Canceled:  r.Count(Canceled),
	}
	for i := range r.Tasks {
		if r.Tasks[i].State == Failed {
			tally.FirstFailed, tally.Code = i, r.Tasks[i].failure().Code
			break
		}
	}
	return tally
}

// Members sums a head's tallies.
func (r *Record) Members() *schema.Counts {
	sum := &schema.Counts{Total: r.Size}
	for _, tally := range r.Tallies {
		sum.Completed += tally.Completed
		sum.Failed += tally.Failed
		sum.Canceled += tally.Canceled
	}
	return sum
}

// sumUp sets a head's state from its tallies.
func (r *Record) sumUp(now Time) {
	group, sum := &r.Tasks[0], r.Members()
	end := Attempt{Finished: now}
	if group.State.Final() {
		end = group.Last
	}
	switch {
	case sum.Completed+sum.Failed+sum.Canceled < sum.Total:
		*group = Task{}
	case sum.Failed > 0:
		*group = Task{}
		group.fail(end, r.groupError(sum))
	case sum.Canceled > 0:
		*group = Task{State: Canceled, Last: end}
	default:
		*group = Task{State: Completed, Last: end}
	}
}

func (r *Record) groupError(sum *schema.Counts) *schema.Error {
	number := 0
	for r.Tallies[number].Failed == 0 {
		number++
	}
	first := r.Tallies[number]
	return schema.Errorf(first.Code, "%d of %d tasks failed, the first being %q",
		sum.Failed, sum.Total, schema.MemberID(r.ID, number*PageSize+first.FirstFailed))
}
