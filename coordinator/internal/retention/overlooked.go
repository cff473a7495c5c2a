package retention

import (
	"github.com/taskweir/taskweir/broker"
	"github.com/taskweir/taskweir/broker/store"
	"github.com/taskweir/taskweir/internal/record"
)

// Overlooked reports whether a finished record is too old to keep, but lies behind the cursor of
// its class, where [Class.Expire] does not look again.
func (l *Ledger) Overlooked(cfg broker.Config, r store.Stored, now record.Time) bool {
	run := RunOf(r.Record, r.At)
	for _, class := range l.Classes(cfg) {
		if class.countOf(run) > 0 {
			return r.Revision <= class.Cursor && r.At.Add(class.keep.Age) <= now
		}
	}
	return false
}
