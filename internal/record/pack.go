package record

import (
	"slices"
	"strconv"

	"github.com/taskweir/taskweir/schema"
)

// Similar tasks that are admitted together are stored in one record, called a pack. Each of their
// ids gets a small record, an alias, which points to a place in the pack and never changes. The
// alias is what detects a duplicate id, so it is written before the pack.
//
// In format 1, a pack holds consecutive tasks of one message that have equal options, and is named
// after the first. In format 2, it has a random PackID, and its tasks have [Particulars].

// A Likeness is equal for the submissions that can share a pack of format 2.
type Likeness struct {
	spec  Spec
	delay schema.Duration
	runAt Time
}

// LikenessOf returns the likeness of a valid submission of one task.
func LikenessOf(sub *schema.Submission) Likeness {
	likeness := Likeness{specOf(sub), sub.Delay, At(sub.RunAt)}
	likeness.spec.CommonKey, likeness.spec.CommonTraceparent = "", ""
	return likeness
}

// NewAlias returns the record of an id whose task is at index in a pack. packID is "" in format 1.
func NewAlias(id string, arrival Arrival, packID string, index int) *Record {
	r := &Record{Kind: Alias, ID: id, Number: index, Origin: arrival.Origin, PackID: packID}
	if packID == "" {
		r.FirstSubmitted = arrival.At
	}
	return r
}

// Target returns where the task of an alias is. The pack may not be written
// yet, or may be gone, or may lack the task: see [Record.Holds].
func (r *Record) Target() (name Name, index int) {
	return r.packName(Origin{r.Origin.Message, r.Origin.Index - r.Number}), r.Number
}

func (r *Record) packName(first Origin) Name {
	if r.PackID != "" {
		return Name(r.PackID + ".p")
	}
	return Name(strconv.FormatInt(int64(r.FirstSubmitted), 36) + "-" + strconv.FormatUint(first.Message, 36) + "-" + strconv.Itoa(first.Index) + ".b")
}

// Lacks reports whether a pack was written without a task at index.
func (r *Record) Lacks(index int) bool {
	return index >= len(r.Tasks) || r.Tasks[index].State == Vacant
}

// A PackMember is a submission whose id is a stored alias.
type PackMember struct {
	*schema.Submission
	Arrival  Arrival
	Alias    *Record
	Watchers []Watcher
	// Follows says that no other task comes between the member before and this one in their lane.
	Follows bool
}

// NewPack returns the pack that the aliases of members point to, with at least size places. The
// members are in the order of their arrival. The other places are vacant.
func NewPack(members []PackMember, size int) *Record {
	first := &members[0]
	r := blank(first.Submission, first.Arrival)
	r.Kind, r.ID, r.PackID, r.LastGeneration = Pack, "", first.Alias.PackID, 1
	for i := range members {
		size = max(size, members[i].Alias.Number+1)
	}
	r.Tasks = slices.Repeat([]Task{{State: Vacant}}, size)
	for i := range members {
		m := &members[i]
		r.Tasks[m.Alias.Number] = Task{ID: m.Alias.ID, Alias: m.Alias.Revision, Generation: 1, Due: dueOf(m.Submission, m.Arrival), Args: Value{Data: m.Args}}
		r.addSubmitters(m.Alias.Number, m.Watchers)
	}
	if r.PackID == "" {
		r.Origin.Index -= first.Alias.Number
		r.FirstOrder -= uint64(first.Alias.Number)
	} else {
		r.setParticulars(members)
	}
	return r
}

// NewVacantPack returns a pack of format 2 without tasks. It keeps a slow writer from storing the real one.
func NewVacantPack(packID string, arrival Arrival) *Record {
	return &Record{Kind: Pack, PackID: packID, Origin: arrival.Origin, FirstSubmitted: arrival.At, Tasks: []Task{{State: Vacant}}}
}

// setParticulars also gives a ticket of its own to each member that cannot start right after the one before.
func (r *Record) setParticulars(members []PackMember) {
	if slices.ContainsFunc(members, func(m PackMember) bool { return m.Key != r.Spec.CommonKey }) {
		r.Spec.CommonKey = ""
	}
	if slices.ContainsFunc(members, func(m PackMember) bool { return m.Traceparent != r.Spec.CommonTraceparent }) {
		r.Spec.CommonTraceparent = ""
	}
	r.Particulars = slices.Repeat([]Particulars{r.commonParticulars()}, len(r.Tasks))
	for i := range members {
		m, before := &members[i], &members[max(i-1, 0)]
		task, own := &r.Tasks[m.Alias.Number], &r.Particulars[m.Alias.Number]
		if i > 0 && (!m.Follows || m.Key != before.Key || task.Due != r.Tasks[before.Alias.Number].Due) {
			r.LastGeneration++
		}
		task.Generation = r.LastGeneration
		*own = Particulars{Message: m.Arrival.Origin.Message, Order: m.Arrival.Order, Submitted: m.Arrival.At, FirstGeneration: task.Generation}
		if r.Spec.CommonKey == "" {
			own.Key = m.Key
		}
		if r.Spec.CommonTraceparent == "" {
			own.Traceparent = m.Traceparent
		}
	}
}

// addSubmitters is a quicker [Record.Watch] for a task that has no watchers yet.
func (r *Record) addSubmitters(index int, watchers []Watcher) {
	for _, w := range watchers {
		place := slices.IndexFunc(r.Watchers, func(known Watcher) bool { return known.Subject == w.Subject && known.Interest == w.Interest })
		if place < 0 {
			place, w.Members = len(r.Watchers), 0
			r.Watchers = append(r.Watchers, w)
		}
		r.Watchers[place].Members |= Member(index)
	}
}
