package output

import (
	"cmp"
	"iter"
	"strconv"

	"github.com/taskweir/taskweir/schema"
)

// History prints a line for each transition, up to the first error.
func (p Printer) History(transitions iter.Seq2[schema.Transition, error]) error {
	t := p.table()
	for transition, err := range transitions {
		if err == nil && p.JSON {
			err = Value(p, transition)
		} else if err == nil {
			err = t.transition(transition)
		}
		if err != nil {
			return cmp.Or(t.flush(), err)
		}
	}
	return t.flush()
}

func (t *table) transition(tr schema.Transition) error {
	if t.rows == 0 {
		t.row("NUMBER", "AT", "FROM", "DISPATCH", "KIND", "NEXT", "ARGS", "VARS", "OUTCOME")
	}
	var dispatch string
	if tr.From != "" {
		dispatch = strconv.Itoa(tr.Dispatch)
	}
	cells := []string{
		strconv.Itoa(tr.Number), timeText(tr.At), tr.From, dispatch, string(tr.Kind), tr.Step,
		shorten(valueText(tr.Args)), shorten(valueText(tr.Vars)), shorten(cmp.Or(errorText(tr.Error), valueText(tr.Result), tr.Children)),
	}
	for i, cell := range cells {
		cells[i] = cmp.Or(cell, "-")
	}
	t.row(cells...)
	return t.err
}
