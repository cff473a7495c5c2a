package output

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/taskweir/taskweir/schema"
)

// Limits prints the global limits, and those of each type that has any.
func (p Printer) Limits(l schema.Limits) error {
	if p.JSON {
		return Value(p, l)
	}
	t := p.table()
	t.field("global", limitText(l.Global))
	t.field("batch", limitText(l.Batch))
	if len(l.Types) > 0 {
		t.row()
		t.row("TYPE", "RUNNING", "PER-KEY", "RATE", "BACKLOG", "SELECTION", "PAUSED")
	}
	for _, name := range slices.Sorted(maps.Keys(l.Types)) {
		own, rate, paused := l.Types[name], "-", "no"
		if own.Rate.Count != 0 {
			rate = own.Rate.String()
		}
		if own.Paused {
			paused = "yes"
		}
		t.row(name, limitText(own.Running), limitText(own.PerKey), rate, limitText(own.Backlog),
			string(cmp.Or(own.Selection, schema.SelectionTurns)), paused)
	}
	return t.flush()
}

func limitText(limit int) string {
	if limit == 0 {
		return "-"
	}
	return strconv.Itoa(limit)
}

// Workers prints a line for each worker.
func (p Printer) Workers(workers []schema.Worker) error {
	t := p.table()
	for _, w := range workers {
		if !p.JSON {
			t.worker(w)
		} else if err := Value(p, w); err != nil {
			return err
		}
	}
	return t.flush()
}

func (t *table) worker(w schema.Worker) {
	if t.rows == 0 {
		t.row("NAME", "LOAD", "PRIORITY", "TYPES", "LABELS")
	}
	var labels []string
	for _, name := range slices.Sorted(maps.Keys(w.Labels)) {
		labels = append(labels, name+"="+w.Labels[name])
	}
	t.row(w.Name, fmt.Sprintf("%d/%d", w.Running, w.Capacity), strconv.Itoa(w.Priority),
		cmp.Or(strings.Join(w.Types, ","), "-"), cmp.Or(strings.Join(labels, ","), "-"))
}

// Counts prints the counts of a job.
func (p Printer) Counts(m schema.Counts) error {
	if p.JSON {
		return Value(p, m)
	}
	t, n := p.table(), strconv.Itoa
	t.row("TOTAL", "UNFINISHED", "COMPLETED", "FAILED", "CANCELED")
	t.row(n(m.Total), n(m.Unfinished()), n(m.Completed), n(m.Failed), n(m.Canceled))
	return t.flush()
}

// Changed prints to how many tasks something was done, such as "deleted".
func (p Printer) Changed(done string, reply schema.BulkReply) error {
	switch {
	case p.JSON:
		return Value(p, reply)
	case reply.Changed == 1:
		return p.Line(done + " 1 task")
	}
	return p.Line(fmt.Sprintf("%s %d tasks", done, reply.Changed))
}
