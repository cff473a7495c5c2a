package output

import (
	"fmt"

	"github.com/taskweir/taskweir/schema"
)

// Stalls prints a line for each part of a coordinator that keeps failing.
func (p Printer) Stalls(stalls []schema.Stall) error {
	for _, stall := range stalls {
		if err := p.Line(fmt.Sprintf("Stalled since %s: %s (%s).", timeText(stall.Since), stall.Message, stall.Cause)); err != nil {
			return err
		}
	}
	return nil
}
