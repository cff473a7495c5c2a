package intake

import (
	"context"
	"time"
)

// A burst of quick tasks with many keys runs much faster if it waits in the intake, and not in the
// throttle. There its keys take turns, so the tasks of one pack end far apart, and each needs a place in
// Redis's sorted sets. So the intake stays only a little ahead of the workers, as long as they are fast.
const (
	// minPacedKeys is how many keys a chunk needs to be paced. A flood from a few keys is admitted at
	// full speed, so that other keys get their turns.
	minPacedKeys = 16
	// maxAhead is how many such tasks may be unfinished when the next chunk is admitted. It is also
	// the size of a chunk with keys.
	maxAhead = 256
	// The intake gives up if the workers need more than maxPause to catch up, and then does not wait for
	// them again during unpacedFor.
	maxPause   = 80 * time.Millisecond
	unpacedFor = time.Second
)

// outcomes tells how fast the workers are.
type outcomes interface {
	// OutcomesStored returns how many outcomes this replica has stored, and a channel that is
	// signaled when it stores more.
	OutcomesStored() (count uint64, more <-chan struct{})
}

// A pacer is the state of the intake loop between chunks.
type pacer struct {
	// ahead is how many more tasks were admitted than have ended, as of the outcome count.
	ahead    int
	count    uint64
	resumeAt time.Time
}

// admitted counts a chunk.
func (p *pacer) admitted(chunk []admission, workers outcomes) {
	p.catchUp(workers)
	if hasManyKeys(chunk) && time.Now().After(p.resumeAt) {
		p.ahead += len(chunk)
	}
}

// wait returns when the next chunk may be admitted.
func (p *pacer) wait(ctx context.Context, workers outcomes) {
	if p.ahead <= maxAhead {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, maxPause)
	defer cancel()
	for more := p.catchUp(workers); p.ahead > maxAhead; more = p.catchUp(workers) {
		select {
		case <-more:
		case <-ctx.Done():
			p.ahead, p.resumeAt = 0, time.Now().Add(unpacedFor)
		}
	}
}

func (p *pacer) catchUp(workers outcomes) (more <-chan struct{}) {
	count, more := workers.OutcomesStored()
	p.ahead, p.count = max(p.ahead-int(count-p.count), 0), count
	return more
}

func hasManyKeys(chunk []admission) bool {
	if len(chunk) < minPacedKeys {
		return false
	}
	keys := make(map[string]bool, minPacedKeys)
	for i := 0; i < len(chunk) && len(keys) < minPacedKeys; i++ {
		keys[chunk[i].Key] = true
	}
	return len(keys) == minPacedKeys
}
