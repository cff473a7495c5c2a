package parttest

import (
	"fmt"

	"github.com/taskweir/taskweir/broker/store"
	"github.com/taskweir/taskweir/internal/record"
	"github.com/taskweir/taskweir/schema"
)

// StoreCompleted writes n completed tasks, each in a record of its own, with no follow-up.
func (p *Parts) StoreCompleted(prefix string, n int) {
	p.t.Helper()
	records, names := make([]*record.Record, n), make([]record.Name, n)
	for i := range n {
		records[i] = record.New(&schema.Submission{ID: fmt.Sprint(prefix, i), Type: "done"}, record.Arrival{At: p.Store.Now()})
		records[i].Complete(0, record.Attempt{Finished: p.Store.Now()}, []byte("1"))
		names[i] = records[i].Name()
	}
	_, err := p.Store.Update(p.Ctx, store.Create, names, func(i int, _ *record.Record) *record.Record { return records[i] })
	p.Check(err)
}
