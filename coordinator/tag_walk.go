package coordinator

import (
	"cmp"
	"context"
	"strconv"

	"github.com/taskweir/taskweir/broker/store"
	"github.com/taskweir/taskweir/internal/record"
)

// A tagWalk reads the records of a job or an environment, a segment at a time.
//
// A task that has only just ended may have submitted another. So the walk is over
// only if nothing new comes up once the intake has caught up.
type tagWalk struct {
	*Coordinator
	tag   record.Tag
	after uint64
	// catchUp has the next read wait for the intake.
	catchUp bool
	// Entries up to settled that have no record will never get one.
	settled     uint64
	atEnd, over bool
}

// next returns the next records. There may be none before the walk is over.
func (w *tagWalk) next(ctx context.Context) ([]store.Stored, error) {
	if w.catchUp {
		if err := w.awaitIntake(ctx); err != nil {
			return nil, err
		}
	}
	segment, err := w.store.ScanTag(ctx, w.tag, w.after)
	if err != nil {
		return nil, err
	}
	if segment.Skipped > w.settled { // that record may be on its way
		w.catchUp, w.settled, w.atEnd = true, segment.To, false
		return nil, nil
	}
	w.atEnd = !segment.More
	w.over = w.atEnd && w.catchUp && segment.To == w.after
	w.after, w.catchUp = segment.To, w.atEnd
	return segment.Records, nil
}

// parsePlace reads the cursor of a walk.
func parsePlace(cursor string) (uint64, error) {
	place, err := strconv.ParseUint(cmp.Or(cursor, "0"), 10, 63)
	if err != nil {
		return 0, invalidRequest(badCursor(cursor))
	}
	return place, nil
}
