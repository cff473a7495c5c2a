package record

// NoteRequeue sets Requeued in a clone, if a task has a newer generation than in before.
func (r *Record) NoteRequeue(before *Record, now Time) {
	if r != nil && before != nil && r.Origin == before.Origin && r.LastGeneration > before.LastGeneration {
		r.Requeued = now
	}
}

// QueuedAt returns since when a pending task may start in its current generation. The tasks of a
// record share the time of the latest requeue, so the result can be later than the true time.
func (r *Record) QueuedAt(index int) Time {
	task := &r.Tasks[index]
	if task.Due == 0 && (task.Generation > r.particularsOf(index).FirstGeneration || r.Kind == Node) {
		return max(r.Submitted(index), r.Requeued)
	}
	return max(r.Submitted(index), task.Due)
}
