package client

import (
	"context"
	"maps"
	"time"

	"github.com/taskweir/taskweir/schema"
)

// An Option sets one property of a submission.
type Option func(*draft)

// WithID names the task, or the group of [SubmitEach]. While an id is stored,
// submitting it again runs nothing and gives a future of the first task.
func WithID(id string) Option {
	return func(d *draft) { d.ID, d.named = id, true }
}

// WithPriority sets the priority: 0 to 9, higher first. The default is 5.
func WithPriority(priority int) Option {
	return func(d *draft) { d.Priority = &priority }
}

// WithKey sets the task's key. Per-key limits count the tasks that share a key.
func WithKey(key string) Option {
	return func(d *draft) { d.Key = key }
}

// WithJob sets a name to find related tasks by.
func WithJob(job string) Option {
	return func(d *draft) { d.Job = job }
}

// WithRequires has the task wait for a worker with these labels. A value that
// starts with "<", "<=", ">" or ">=" compares numbers, as in ">=16GiB".
func WithRequires(labels map[string]string) Option {
	labels = maps.Clone(labels) // a map reads them for as long as it runs
	return func(d *draft) { d.Requires = labels }
}

// WithEnv names the environment that a host loads for the task.
func WithEnv(env string) Option {
	return func(d *draft) { d.Env = env }
}

// WithDelay holds the task back for delay. It excludes [WithRunAt].
func WithDelay(delay time.Duration) Option {
	return func(d *draft) { d.Delay = schema.Duration(delay) }
}

// WithRunAt holds the task back until at. It excludes [WithDelay].
func WithRunAt(at time.Time) Option {
	return func(d *draft) { d.RunAt = at }
}

// WithTimeout limits each attempt. By default there is no limit.
func WithTimeout(timeout time.Duration) Option {
	return func(d *draft) { d.Timeout = schema.Duration(timeout) }
}

// WithMaxAttempts sets how many attempts the task may use. Zero means the
// default of 3.
func WithMaxAttempts(attempts int) Option {
	return func(d *draft) { d.MaxAttempts = attempts }
}

// WithBackoff sets the wait after the first failed attempt, which doubles with
// each further one. The default is one second.
func WithBackoff(first time.Duration) Option {
	return func(d *draft) { d.Backoff = new(schema.Duration(first)) }
}

// WithCancelOn cancels the task when ctx ends. The client does this, so it does
// not happen if the process dies or the client is closed first. If ctx has
// ended already, nothing is submitted.
func WithCancelOn(ctx context.Context) Option {
	return func(d *draft) { d.cancelOn = ctx }
}

// WithStopOnFailure has a failed node of a graph cancel the nodes that do not
// depend on it. By default they go on.
func WithStopOnFailure() Option {
	return func(d *draft) { d.OnFailure = schema.OnFailureStop }
}
