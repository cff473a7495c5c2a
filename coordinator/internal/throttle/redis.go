package throttle

import (
	"context"
	"errors"
	"math"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/taskweir/taskweir/schema"
)

// Redis is the [Throttle] that replicas share. Each call is one run of a script.
// A call that fails may have been applied all the same; it is never sent again.
type Redis struct {
	client              redis.UniversalClient
	namespace           schema.Namespace
	keyspace            atomic.Pointer[keyspace]
	lockKeys, checkKeys []string
	now                 func() time.Time // replaces Redis's clock in tests
	warning             error
	// evicted is how many keys the server had evicted when it was last asked.
	evicted atomic.Int64

	mu   sync.Mutex
	seen version
}

// A version is a point in the life of the state. It only ever rises, so state
// that is behind a version seen earlier has been rolled back.
type version struct {
	epoch int64 // -1 before any state was seen
	steps int64
}

// Step implements [Throttle].
func (r *Redis) Step(ctx context.Context, step Step) (Result, error) {
	now := time.Now
	if r.now != nil {
		now = r.now
	}
	if err := step.validate(now()); err != nil {
		return Result{}, err
	}
	in := r.keyspace.Load()
	answer, epoch, err := r.runInEpoch(ctx, in.step, in.stateKeys, in.packStep(step), step.Epoch)
	if err != nil {
		return Result{}, err
	}
	result := answer.result(epoch)
	return result, answer.err
}

// Reset implements [Throttle].
func (r *Redis) Reset(ctx context.Context, reset Reset) error {
	if err := reset.validate(); err != nil {
		return err
	}
	if err := r.checkFitForEpoch(ctx); err != nil {
		return err
	}
	in := r.keyspace.Load()
	_, _, err := r.run(ctx, in.reset, in.allKeys, in.packReset(reset))
	if !errors.Is(err, ErrStale) {
		return err
	}
	return nil // The stale state is of this epoch or a later one.
}

// Inspect implements [Throttle].
func (r *Redis) Inspect(ctx context.Context, tickets []string) ([][]Lease, error) {
	in := r.keyspace.Load()
	answer, _, err := r.run(ctx, in.inspect, in.stateKeys, packStrings(tickets))
	if err != nil {
		return nil, err
	}
	leases := make([][]Lease, len(tickets))
	for i := range leases {
		leases[i] = answer.leases()
	}
	return leases, answer.err
}

// Leases implements [Throttle].
func (r *Redis) Leases(ctx context.Context, session string) ([]Lease, error) {
	var request packer
	request.text(session)
	in := r.keyspace.Load()
	answer, _, err := r.run(ctx, in.inspect, in.stateKeys, request.buf)
	if err != nil {
		return nil, err
	}
	leases := answer.leases()
	return leases, answer.err
}

// Stats implements [Throttle].
func (r *Redis) Stats(ctx context.Context) (Stats, error) {
	in := r.keyspace.Load()
	answer, epoch, err := r.run(ctx, in.stats, in.stateKeys, nil)
	if err != nil {
		return Stats{}, err
	}
	stats := answer.stats(epoch)
	return stats, answer.err
}

// Explain implements [Throttle].
func (r *Redis) Explain(ctx context.Context, ticket string) (Reason, error) {
	in := r.keyspace.Load()
	answer, _, err := r.run(ctx, in.explain, in.stateKeys, []byte(ticket))
	if err != nil {
		return "", err
	}
	hold := Reason(answer.text())
	return hold, answer.err
}

// TryLock implements [Throttle].
func (r *Redis) TryLock(ctx context.Context, name, owner string, ttl time.Duration) (bool, error) {
	holder, err := r.lock(ctx, name, owner, ttl.Microseconds())
	return err == nil && holder == owner && ttl.Microseconds() > 0, err
}

// LockOwner implements [Throttle].
func (r *Redis) LockOwner(ctx context.Context, name string) (string, error) {
	return r.lock(ctx, name)
}

// UseFormat implements [Throttle].
func (r *Redis) UseFormat(format int) {
	chosen := format2
	if format == 1 {
		chosen = format1
	}
	r.keyspace.Store(chosen().in(r.namespace))
}

// Close closes the connections. The state stays in Redis.
func (r *Redis) Close() error { return r.client.Close() }

func (r *Redis) lock(ctx context.Context, args ...any) (string, error) {
	owner, err := lockScript.Run(ctx, r.client, r.lockKeys, append([]any{r.clock()}, args...)...).Text()
	if err != nil {
		return "", nameCause(err)
	}
	return owner, nil
}

// run runs a script that builds on head.lua, and returns its answer and epoch.
func (r *Redis) run(ctx context.Context, script *redis.Script, keys []string, request []byte) (*reply, uint64, error) {
	return r.runInEpoch(ctx, script, keys, request, 0)
}

// runInEpoch is run for a caller that knows of an epoch, which r may not have seen yet.
func (r *Redis) runInEpoch(ctx context.Context, script *redis.Script, keys []string, request []byte, epoch uint64) (*reply, uint64, error) {
	// Read before sending: whatever was answered by now ran before this call will,
	// however calls overtake each other.
	r.mu.Lock()
	seen := r.seen
	r.mu.Unlock()

	values, err := script.Run(ctx, r.client, keys, r.clock(), seen.epoch, seen.steps, request).Slice()
	switch {
	case err != nil:
		cause := nameCause(err)
		if spoilsState(cause) {
			// Every state of the epoch is behind this version, so the next call ends the epoch.
			r.observe(version{epoch: max(seen.epoch, int64(epoch)), steps: math.MaxInt64})
		}
		return nil, 0, cause
	case len(values) == 0:
		return nil, 0, ErrStale
	}
	answer := &reply{values: values}
	current := version{epoch: answer.number(), steps: answer.number()}
	r.observe(current)
	return answer, uint64(current.epoch), answer.err
}

func (r *Redis) observe(v version) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if v.epoch > r.seen.epoch || v.epoch == r.seen.epoch && v.steps > r.seen.steps {
		r.seen = v
	}
}

// clock returns the argument of clock.lua.
func (r *Redis) clock() int64 {
	if r.now == nil {
		return 0
	}
	return r.now().UnixMicro()
}
