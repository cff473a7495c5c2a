// Package throttle decides which task runs next, and on which worker.
//
// It is one state machine with two implementations: a Lua script in Redis,
// shared by replicas, and a plain Go one for a single process. It knows tasks
// only as tickets, never their args or results, and everything in it can be
// rebuilt: the tickets from the records, the leases from the workers.
//
// Every change is a [Step], and every step ends by granting what it can, so a
// slot freed through one coordinator is filled in the same atomic operation.
// Nobody polls and nobody has to be woken.
//
// Every limit is a rule on a scope, which is a set of tasks. A new limit goes in
// limits.go, which turns [Limits] into rules, and in the model test.
package throttle

import (
	"context"
	"errors"
	"time"

	"github.com/taskweir/taskweir/internal/label"
)

// A Throttle holds the tickets, leases and sessions of one namespace. Its
// methods are safe for concurrent use.
//
// While it has no state that can be trusted (it is new, or Redis was emptied,
// restarted, rolled back or failed over) every method but Reset, TryLock, LockOwner
// and Close changes nothing and returns [ErrStale].
type Throttle interface {
	// Step applies step atomically. Applying a step twice in a row counts
	// nothing twice, though the second time may grant more.
	Step(ctx context.Context, step Step) (Result, error)
	// Reset drops all state but the locks, and starts an epoch. It does nothing
	// if the state, stale or not, is of that epoch or a later one.
	Reset(ctx context.Context, reset Reset) error
	// Inspect returns the leases on each of the tickets, in their order.
	Inspect(ctx context.Context, tickets []string) ([][]Lease, error)
	// Leases returns the leases of a session.
	Leases(ctx context.Context, session string) ([]Lease, error)
	// Explain tells what keeps the queued members of a ticket from running, or "" if
	// it has none.
	Explain(ctx context.Context, ticket string) (Reason, error)
	// Stats counts tasks and workers, at a cost that follows the number of types.
	Stats(ctx context.Context) (Stats, error)
	// TryLock gives the named lock to owner for ttl, unless another owner has it, and
	// reports whether owner has it now. A ttl of zero unlocks it. Locks only save
	// replicas from doing work twice; nothing is unsafe without them.
	TryLock(ctx context.Context, name, owner string, ttl time.Duration) (bool, error)
	// LockOwner returns the owner of the named lock, or "".
	LockOwner(ctx context.Context, name string) (string, error)
	// UseFormat chooses the layout of the state, which is at first the newest. Format 1 is shared
	// with coordinators of the first release. It ignores an offer's Step, Avoid and ToTheBack.
	// State of another format is stale.
	UseFormat(format int)
	Close() error
}

// ErrStale says that the state cannot be trusted until a Reset to a new epoch.
var ErrStale = errors.New("the throttle's state is missing or out of date")

// Members is a set of the up to 64 tasks in a record: bit i is the task at index i.
type Members uint64

// A Stamp is a moment by the throttle's clock, in microseconds since 1970. It
// names a batch: within an epoch each batch has a higher stamp than the last.
type Stamp int64

// A Reset starts an epoch.
type Reset struct {
	Epoch  uint64
	Limits Limits
	// Awaited lists the sessions that may hold leases, with how long theirs still
	// last. Nothing is granted until each has sent a heartbeat of this epoch or
	// has been removed. They expire like other sessions.
	Awaited []Extension
	// StateLost says that tasks may have started under an earlier epoch. A type with
	// a rate then waits for one period, or for [MaxRateRecovery] if that is less.
	StateLost bool
}

// MaxRateRecovery is the longest period of a rate that holds across a [Reset].
const MaxRateRecovery = time.Minute

// A Step is a list of changes, applied in the order of the fields. After them,
// tickets that have come due are queued, and free slots are granted.
//
// Grants go to lanes (a type at a priority, with what it asks of a worker) by
// priority, and among equals to the lane served longest ago. A lane has a queue
// for each key, and serves them round robin. Within a queue the lowest Order goes
// first, and within a ticket the lowest member. A lane or queue that cannot be
// served is passed over. When several lanes wait, they share the free slots.
//
// A session gets tasks only of its types, if its labels meet their requirements,
// within its capacity, and not once its lease has run out. An offer's Step and
// Avoid narrow the choice further, as long as a session is left. Sessions of a higher
// priority are filled first, then those that are warm for the lane, and among
// equals the type's [Selection] decides.
type Step struct {
	// Epoch is the highest epoch that the caller knows of. State of a lower one
	// is stale.
	Epoch uint64
	// Limits replaces the limits if it is not nil and its revision is higher.
	Limits *Limits
	// Receipts marks batches as arrived.
	Receipts []BatchID
	// Bounces names batches that certainly did not arrive, as nobody listened.
	// Their leases are returned, and the session's capacity is zero until its
	// next heartbeat.
	Bounces  []BatchID
	Starts   []Start
	Releases []Release
	// Drops takes queued or scheduled members out of their tickets. Leases on
	// them stay.
	Drops  []Drop
	Offers []Offer
	// Sweep, if not nil, raises the watermark after the offers are made.
	Sweep     *Sweep
	Heartbeat *Heartbeat
	// Extensions moves the expiry of sessions that exist. It never shortens one.
	Extensions []Extension
	// Removals ends sessions and returns the leases that they still have.
	Removals []string
	// Standby asks for standbys, after the other grants, for the session and the lane of the
	// last release.
	//
	// A standby is a lease that takes no slot of the session, the type or the global limit. The worker
	// may start it only in the slot of a handler of the same type that has returned, and must
	// name it in Starts no later than it releases that slot. It does count for its key.
	//
	// A session gets up to one for each slot that it has, and none if it has only a few, or if
	// the type has a rate, or another lane could use the slots. Format 1 has no standbys.
	Standby bool
}

// A Start turns standbys into leases that take slots. Members that are not on standby are ignored.
// A heartbeat does the same for all that it holds.
type Start struct {
	Session string
	Ticket  string
	Stamp   Stamp
	Members Members
}

// A BatchID names a batch.
type BatchID struct {
	Session string
	Stamp   Stamp
}

// An Offer says which members of a ticket wait to run. A ticket stands for
// tasks of one record that were queued together, and exists while any of them
// is queued, scheduled or leased.
//
// An offer of a ticket that was offered before and still exists only drops the
// waiting members that it does not list. Otherwise it queues its members, except
// those that a heartbeat has stated as held.
type Offer struct {
	// Ticket is printable ASCII without spaces, quotes or backslashes.
	Ticket  string
	Members Members
	// Revision is that of the record. An offer is ignored if its revision is not
	// above the watermark: the sweep has made it already, and it may have run since.
	Revision uint64
	Type     string
	Priority int
	// Key is what per-key limits count by, or "" for none.
	Key      string
	Requires label.Requirements
	// Env has no control characters.
	Env string
	// Step is the step of a flow. It goes to sessions that have it. If there are none, it goes
	// to those that have not stated the type's steps, and only then to those that lack it.
	Step string
	// Avoid names workers that should not get the tasks, the most important first. It is followed
	// as far as that leaves a session whose capacity is above zero.
	Avoid [MaxAvoided]string
	// Order is the ticket's place in its key's queue, below 2^53.
	Order uint64
	// ToTheBack puts the ticket behind all that were offered by the time that it is due.
	ToTheBack bool
	// Due is the earliest start, to the microsecond. Zero means now.
	Due time.Time
	// Recheck is passed on to the leases of a ticket that this offer makes.
	Recheck bool
}

// MaxAvoided is how many workers an [Offer] can avoid.
const MaxAvoided = 4

// A Drop names members that no longer wait to run.
type Drop struct {
	Ticket  string
	Members Members
}

// A Sweep says that every record with a revision in (From, To] has been offered.
// It raises the watermark to To only in its own epoch, and if the watermark is at least From.
type Sweep struct {
	Epoch    uint64
	From, To uint64
}

// A Release frees the slots of a lease, or of some of its members. Members that
// the session does not hold under that ticket and stamp are ignored, so a late
// or repeated release frees nobody else's slot.
//
// Without Return it is also a [Drop] of all its members. After a rebuild, a task can
// end before a heartbeat has restored its lease, and must not stay queued.
type Release struct {
	Session string
	Ticket  string
	Stamp   Stamp
	Members Members
	// Return puts the members back in their place in the lane, and sets Recheck
	// on the ticket. Members of a ticket that has not been offered, and members
	// that another lease holds, are not put back.
	Return bool
}

// A Heartbeat opens or renews a session, and reconciles its leases with what the
// worker holds.
//
// It is ignored unless its Seq is above that of the session's last heartbeat.
// If its Epoch is not the current one it is only an [Extension].
type Heartbeat struct {
	Session string
	Worker  string
	Seq     uint64
	Epoch   uint64
	Types   []string
	// Steps lists the steps that the session has of each flow.
	Steps    map[string][]string
	Labels   map[string]string
	Priority int
	Warm     []Warm
	Capacity int
	Lease    time.Duration
	// Holding lists what the worker holds; its batches count as arrived. What the
	// session is not known to hold is adopted, whatever the limits say: it takes
	// slots, leaves the lane, and raises the session's issued stamp and the clock
	// to its own stamp.
	Holding []Held
	// Floor returns every leased member that is not in Holding and whose stamp is
	// not above it.
	Floor Stamp
}

// Warm names tasks that a session can start without a set-up. Env is "" for the
// type's own.
type Warm struct{ Type, Env string }

// Held is a lease as a worker states it.
type Held struct {
	Ticket  string
	Stamp   Stamp
	Members Members
	Type    string
	Key     string
}

// An Extension makes a session last at least For from now.
type Extension struct {
	Session string
	For     time.Duration
}

// A Result is what a step decided.
type Result struct {
	Epoch uint64
	// Watermark is the revision up to which the records have been swept.
	Watermark uint64
	// Batches are the new grants, for the caller to hand over.
	Batches []Batch
	// Expired lists sessions whose lease has run out. They keep their slots
	// until the caller removes them. Each is reported to one caller, and again
	// after [ReapInterval] if it is still there.
	Expired []string
	// Issued is the stamp of the newest batch of the heartbeat's session.
	Issued Stamp
	// Wake is how soon an empty step would have something to do: a ticket comes
	// due, a rate allows more, a session expires, or this step left work over to
	// stay short. Zero means never.
	Wake time.Duration
}

// ReapInterval is how long a caller has to deal with an expired session before
// another is told of it.
const ReapInterval = time.Second

// A Batch is what one session is granted at once, at most Limits.Batch tasks.
type Batch struct {
	Session string
	Worker  string
	Stamp   Stamp
	Grants  []Grant
	// Standby says that the grants are standbys.
	Standby bool
}

// A Grant is the part of a batch that comes from one ticket.
type Grant struct {
	Ticket  string
	Members Members
	// Recheck says that the tasks may have run since they were offered, so no
	// cached copy of their record can be trusted.
	Recheck bool
}

// A Lease is the slots that a session holds for members of a ticket.
type Lease struct {
	Session string
	Worker  string
	Ticket  string
	Stamp   Stamp
	Members Members
	// Arrived says that the worker is known to have received the batch.
	Arrived bool
	// Standby says that the lease takes no slot, as its tasks are not known to have started.
	Standby bool
}
