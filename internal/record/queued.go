package record

// NoteRequeue stamps a clone in which tasks have got a new turn since before.
func (r *Record) NoteRequeue(before *Record, now Time) {
	if r != nil && before != nil && r.Origin == before.Origin && r.LastGeneration > before.LastGeneration {
		r.Requeued = now
	}
}

// QueuedAt returns since when a pending task may start in its current turn. The
// tasks of a record share the time of the latest requeue, so it can be too late.
func (r *Record) QueuedAt(index int) Time {
	task := &r.Tasks[index]
	if task.Due == 0 && (task.Generation > 1 || r.Kind == Node) {
		return max(r.Submitted, r.Requeued)
	}
	return max(r.Submitted, task.Due)
}
