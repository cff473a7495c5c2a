package output

import (
	"github.com/dustin/go-humanize"

	"github.com/taskweir/taskweir/schema"
)

// Bundles prints a line for each bundle.
func (p Printer) Bundles(bundles []schema.Bundle) error {
	t := p.table()
	for _, b := range bundles {
		if p.JSON {
			if err := Value(p, b); err != nil {
				return err
			}
			continue
		}
		if t.rows == 0 {
			t.row("ENV", "SIZE", "UPLOADED", "ENTRY")
		}
		t.row(b.Env, humanize.IBytes(uint64(b.Bytes)), timeText(b.UploadedAt), b.Command)
	}
	return t.flush()
}
