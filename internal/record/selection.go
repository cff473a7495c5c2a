package record

// A Selection is some of a record's tasks.
type Selection struct {
	Record  *Record
	Members Members
}

// Select returns the given tasks of r.
func (r *Record) Select(members Members) Selection { return Selection{r, members} }

// A Ref is one task of a record, or the group or graph that the record is.
type Ref struct {
	Record *Record
	Index  int
}

// Ref returns the task of r at index.
func (r *Record) Ref(index int) Ref { return Ref{r, index} }

// Task returns the stored task.
func (t Ref) Task() *Task { return &t.Record.Tasks[t.Index] }

// Selection returns the selection of this task alone.
func (t Ref) Selection() Selection { return Selection{t.Record, Member(t.Index)} }

// ByName groups items by the record that each is about, keeping their order.
func ByName[T any](items []T, nameOf func(*T) Name) (names []Name, groups [][]T) {
	places := make(map[Name]int)
	for start, end := 0, 0; start < len(items); start = end {
		name := nameOf(&items[start])
		for end++; end < len(items) && nameOf(&items[end]) == name; {
			end++
		}
		if place, known := places[name]; known {
			groups[place] = append(groups[place], items[start:end]...)
		} else {
			places[name] = len(names)
			names, groups = append(names, name), append(groups, items[start:end:end])
		}
	}
	return names, groups
}
