package layout

import (
	"fmt"
	"maps"
	"math"
	"slices"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/taskweir/taskweir/internal/loop"
)

const (
	// Unlimited is a size that no disk has, and that can be multiplied by a small number.
	Unlimited = math.MaxInt64 >> 6
	// MinRoom is the least storage in which a namespace works.
	MinRoom = 4 << 20
	// MinStream is the least size of a stream: it holds the largest message.
	MinStream = MaxSubmission + 64<<10
)

// An Account is the limits that hold for streams with a certain number of replicas.
type Account struct {
	jetstream.AccountLimits
	// Quota and Used count the bytes of one replica.
	Quota, Used int64
}

// AccountFor returns the limits for streams with that many replicas, or why there can be none.
func AccountFor(info *jetstream.AccountInfo, replicas int) (Account, error) {
	tier, sharers := info.Tier, int64(replicas)
	if len(info.Tiers) > 0 { // a tier's quota is for each replica
		var ok bool
		tier, ok = info.Tiers[fmt.Sprint("R", replicas)]
		if !ok {
			return Account{}, limited("has no tier R%d, only %v; choose --replicas to match", replicas, slices.Sorted(maps.Keys(info.Tiers)))
		}
		sharers = 1
	}
	account := Account{AccountLimits: tier.Limits, Quota: Unlimited, Used: int64(tier.Store) / int64(replicas)}
	switch {
	case tier.Limits.MaxStore == 0:
		return Account{}, limited("may store nothing on disk (max_file is 0 for %d replicas)", replicas)
	case tier.Limits.MaxStore > 0:
		account.Quota = min(tier.Limits.MaxStore/sharers, Unlimited)
	}
	return account, nil
}

func limited(format string, args ...any) error {
	return &loop.Cause{Code: "nats_limit", Message: "the NATS account " + fmt.Sprintf(format, args...)}
}

// Space is the storage that a namespace wants and may have. Its sizes are those of one replica.
type Space struct {
	Account Account
	// MaxStorage is the size above which the operator wants new tasks refused.
	MaxStorage int64
	// Unreserved is what the account and the servers have not promised to others.
	Unreserved int64
	// Others is what other streams of the account hold.
	Others int64
}

// Enough returns a size above which more room changes nothing.
func (s Space) Enough() int64 { return max(6*min(s.MaxStorage, Unlimited/6), 64<<20) }

// Room returns what all the streams together can hold, and the limit of NATS that says so.
func (s Space) Room() (bytes int64, limit string) {
	left := s.Account.Quota - s.Others
	switch {
	case left <= s.Unreserved+s.Unreserved/16: // Unreserved is not exact, and is also bound by the quota
		return max(left, 0), "the NATS account's max_file"
	case s.Account.Quota < Unlimited:
		return s.Unreserved, "the NATS server's max_file_store or the account's max_file"
	}
	return s.Unreserved, "the NATS server's max_file_store"
}

// Size returns the max_bytes for a new stream, or zero for none. A size reserves storage, so the
// streams that can do without one have it only where the account demands it.
func (s Space) Size(role Role) int64 {
	room, _ := s.Room()
	share := min(room, s.Enough()) / 32
	var size int64
	switch {
	case role == Intake && s.Account.MaxBytesRequired: // all of it may have to fit in one stream
		size = min(max(s.MaxStorage, 4<<20), 256<<20, room/48)
	case role == Intake:
		size = min(max(s.MaxStorage, 4<<20), 256<<20, room/16)
	case role == Bundles:
		size = min(max(s.MaxStorage/8, 4<<20), 1<<30, room/8)
	case !s.Account.MaxBytesRequired:
		return 0
	case role == Meta:
		size = min(share, 64<<20)
	case role == Tags:
		size = share
	default:
		size = 11 * share
	}
	size = max(size, MinStream)
	if limit := s.Account.StoreMaxStreamBytes; limit > 0 {
		size = min(size, limit)
	}
	return size
}

// Check returns an error if new streams would not have the room to work.
func (s Space) Check() error {
	room, limit := s.Room()
	least := int64(MinRoom)
	if s.Account.MaxBytesRequired {
		least *= 5 // no stream can use what another leaves free
	}
	if most := s.Account.StoreMaxStreamBytes; most > 0 && most < MinStream {
		return limited("allows a stream %d bytes (disk_max_stream_bytes), and Taskweir needs %d", most, MinStream)
	}
	if room < least {
		return &loop.Cause{Code: "nats_limit", Message: fmt.Sprintf("%s leaves %d bytes of storage, and Taskweir needs %d", limit, room, least)}
	}
	return nil
}
