package layout

import (
	"fmt"

	"github.com/nats-io/nats.go/jetstream"
)

// Streams holds what is known of each stream that exists.
type Streams map[Role]*jetstream.StreamInfo

// Bytes returns what the given streams hold.
func (s Streams) Bytes(roles ...Role) (total int64) {
	for _, role := range roles {
		if info := s[role]; info != nil {
			total += int64(info.State.Bytes)
		}
	}
	return total
}

// Usage says how full storage is, by the limit that is closest.
type Usage struct {
	// New tasks are refused while Used is above Limit.
	Used, Limit int64
	// Bound names the limit of NATS that Limit follows from. It is empty for the operator's own limit.
	Bound string
	// Headroom is how much accepted tasks may still add. The rest is kept for leases and deletions.
	Headroom int64
	// Tight says that a burst of writes could reach a limit of NATS.
	Tight bool
}

// maxAdmitted is about the most that a coordinator takes from the intake at once.
const maxAdmitted = 2 * MaxSubmission

// Usage measures streams. Where NATS allows too little for MaxStorage, new tasks are refused at a
// third of what it allows, or less. That leaves room for the intake, and for results as large as the args.
func (s Space) Usage(streams Streams) Usage {
	tasks := streams.Bytes(Records, Blobs)
	usage := Usage{Used: tasks, Limit: s.MaxStorage, Headroom: Unlimited}
	var intake int64
	if info := streams[Intake]; info != nil {
		intake = max(info.Config.MaxBytes, 0)
	}
	consider := func(used, ceiling int64, bound string) {
		ceiling = max(ceiling, 3)
		usable := ceiling - ceiling/16*3
		usage.Headroom = min(usage.Headroom, usable-used)
		usage.Tight = usage.Tight || ceiling/3 < s.MaxStorage
		if s.MaxStorage <= ceiling/9*5 { // the operator has left about half
			return
		}
		// When the intake closes, it can be full, and a last batch can have just left it.
		limit := max(min(ceiling/3, usable/2-ceiling/48-intake-min(intake, maxAdmitted)), ceiling/8, 1)
		closer := float64(used+1)/float64(limit) > float64(usage.Used+1)/float64(usage.Limit)
		if closer {
			usage.Used, usage.Limit, usage.Bound = used, limit, bound
		}
	}
	room, bound := s.Room()
	consider(tasks, room-streams.Bytes(Meta, Tags, Bundles), bound)
	for _, role := range []Role{Records, Blobs} {
		if info := streams[role]; info != nil && info.Config.MaxBytes > 0 {
			consider(streams.Bytes(role), info.Config.MaxBytes, sizeOf(info))
		}
	}
	// Tags are small, and hardly grow once a task is admitted.
	if info := streams[Tags]; info != nil && info.Config.MaxBytes > 0 && streams.Bytes(Tags) > info.Config.MaxBytes/2 {
		usage.Used, usage.Limit, usage.Bound = streams.Bytes(Tags), info.Config.MaxBytes/2, sizeOf(info)
	}
	return usage
}

func sizeOf(info *jetstream.StreamInfo) string {
	return fmt.Sprintf("the max_bytes of the stream %s", info.Config.Name)
}
