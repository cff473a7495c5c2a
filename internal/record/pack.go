package record

import (
	"encoding/json"
	"strconv"

	"github.com/taskweir/taskweir/schema"
)

// Tasks that arrive in one array with the same options are stored together, in one
// record called a pack. Each of their ids gets a small record, an alias, which
// points to the pack and never changes. The alias is what detects a duplicate id.

// CanSharePack reports whether two valid submissions can share a pack.
func CanSharePack(a, b *schema.Submission) bool {
	return a.Each == nil && b.Each == nil && a.Graph == nil && b.Graph == nil && specOf(a) == specOf(b) && a.Delay == b.Delay && a.RunAt.Equal(b.RunAt)
}

// NewAlias returns the record of an id whose task is at index in a pack.
func NewAlias(id string, arrival Arrival, index int) *Record {
	return &Record{Kind: Alias, ID: id, Number: index, Origin: arrival.Origin, Submitted: arrival.At}
}

// Target returns where the task of an alias is. The pack may not be written
// yet, or may be gone: see [Record.Holds].
func (r *Record) Target() (name Name, index int) {
	return packName(r.Submitted, Origin{r.Origin.Message, r.Origin.Index - r.Number}), r.Number
}

func packName(submitted Time, first Origin) Name {
	return Name(strconv.FormatInt(int64(submitted), 36) + "-" + strconv.FormatUint(first.Message, 36) + "-" + strconv.Itoa(first.Index) + ".b")
}

// NewPack returns the pack of consecutive submissions, of which the first came at
// arrival. An alias is nil for a duplicate, whose id belongs to another submission.
func NewPack(subs []*schema.Submission, arrival Arrival, aliases []*Record) *Record {
	r := blank(subs[0], arrival)
	r.Kind, r.ID = Pack, ""
	args := make([]json.RawMessage, len(subs))
	for i, sub := range subs {
		args[i] = sub.Args
	}
	r.queueFirst(args, dueOf(subs[0], arrival))
	for i, alias := range aliases {
		if alias == nil {
			r.Tasks[i] = Task{State: Vacant}
		} else {
			r.Tasks[i].ID, r.Tasks[i].Alias = alias.ID, alias.Revision
		}
	}
	return r
}
