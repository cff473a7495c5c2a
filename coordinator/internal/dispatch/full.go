package dispatch

import (
	"context"
	"fmt"
	"time"

	"github.com/taskweir/taskweir/coordinator/internal/throttle"
	"github.com/taskweir/taskweir/internal/loop"
)

// errOffersRefused says that a step was applied, but without its offers.
var errOffersRefused = fmt.Errorf("%w: it has no room for more tickets", ErrUnavailable)

const (
	// fullPause is how long the sweep leaves a full throttle alone.
	fullPause = time.Second
	// roomProof is how long no offer must be refused after that, to show that there is room.
	roomProof = 3 * time.Second
)

// Full reports whether the throttle has just refused offers for lack of memory. The dispatcher
// wakes the sweep when it is time to repeat them.
func (d *Dispatcher) Full() bool { return d.full.Load() }

// stepWithoutOffers makes the rest of a step that a full throttle has refused. So the tasks that
// the throttle knows still start and finish, which frees memory.
func (d *Dispatcher) stepWithoutOffers(ctx context.Context, step throttle.Step, refusal error) (throttle.Result, error) {
	d.full.Store(true)
	d.log.Report(loop.Queue, refusal)
	d.fullAlarm.Within(fullPause)
	step.Offers, step.Sweep = nil, nil
	return d.throttle.Step(ctx, step)
}

// runRefill has the sweep repeat the refused offers, until the throttle has taken them all.
func (d *Dispatcher) runRefill(ctx context.Context) {
	for d.fullAlarm.Wait(ctx) {
		if d.full.Swap(false) {
			d.restored()
			d.fullAlarm.Within(roomProof)
		} else {
			d.log.Report(loop.Queue, nil)
		}
	}
}
