//go:build unix

package faults

import (
	"context"
	"errors"
	"math/rand/v2"
	"time"

	"github.com/taskweir/taskweir/client"
	"github.com/taskweir/taskweir/schema"
	"github.com/taskweir/taskweir/test/faults/history"
	"github.com/taskweir/taskweir/test/faults/script"
)

const (
	maxAttempts = 4
	resendPause = 200 * time.Millisecond
)

type future = client.Future[string]

// A job is one submission and what a client does about it. Its methods log all
// that the client is told.
type job struct {
	*load
	id    string
	def   schema.Definition[script.Script, string]
	rng   *rand.Rand
	began history.Time
	// delay and key apply to the tasks that are submitted after they are set.
	delay time.Duration
	key   string
}

func (l *load) newJob(typ, id string, seed uint64) *job {
	l.mu.Lock()
	defer l.mu.Unlock()
	j := &job{load: l, id: id, def: schema.Define[script.Script, string](typ), rng: rand.New(rand.NewPCG(seed, 0)), began: history.Now()}
	l.open[j] = struct{}{}
	return j
}

func (j *job) close() {
	j.mu.Lock()
	defer j.mu.Unlock()
	delete(j.open, j)
}

func (j *job) upTo(longest time.Duration) time.Duration {
	return time.Duration(j.rng.Int64N(int64(longest)))
}

// quick returns the scripts of n short tasks, of which one in a hundred needs a retry.
func (j *job) quick(n int) []script.Script {
	scripts := make([]script.Script, n)
	for i := range scripts {
		if scripts[i].Work = j.upTo(2 * time.Millisecond); j.rng.IntN(100) == 0 {
			scripts[i].Failures = 1
		}
	}
	return scripts
}

func (j *job) options(id string, more ...client.Option) []client.Option {
	return append([]client.Option{
		client.WithID(id), client.WithMaxAttempts(maxAttempts), client.WithBackoff(20 * time.Millisecond),
		client.WithDelay(j.delay), client.WithKey(j.key),
	}, more...)
}

// submit sends until there is an ack. It returns nil if the load was abandoned first.
func (j *job) submit(send func() ([]*future, error)) []*future {
	for j.ctx.Err() == nil {
		futures, err := send()
		if err != nil {
			j.log.Add(history.Event{Kind: history.Refused, Error: err.Error()})
			time.Sleep(resendPause)
			continue
		}
		acks := make([]history.Event, len(futures))
		for i, f := range futures {
			acks[i].Task = f.ID()
		}
		j.acked.Add(int64(len(futures)))
		j.logAcks(acks...)
		return futures
	}
	return nil
}

func (j *job) logAcks(acks ...history.Event) {
	j.mu.Lock()
	for i := range acks {
		e := &acks[i]
		e.Kind, e.Since, e.Type, e.Key, e.Length, e.Count = history.Acked, j.began, j.def.Type(), j.key, j.delay, maxAttempts
		j.ids = append(j.ids, e.Task)
	}
	j.mu.Unlock()
	j.log.Add(acks...)
}

func (j *job) submitOne(s script.Script, more ...client.Option) []*future {
	return j.submit(func() ([]*future, error) {
		f, err := client.Submit(j.ctx, j.client, j.def, s, j.options(j.id, more...)...)
		return []*future{f}, err
	})
}

func (j *job) await(futures []*future) {
	var resolved []history.Event
	for i, f := range futures {
		_, err := f.Wait(j.ctx)
		if errors.Is(err, context.Canceled) && j.ctx.Err() != nil {
			continue // it never resolved
		}
		status := f.Status()
		if status.State.Final() {
			err = nil // it is in the status
		}
		resolved = append(resolved, told(history.Resolved, 0, f.ID(), status, err))
		if i+1 == len(futures) || !futures[i+1].Status().State.Final() {
			j.logResolved(resolved)
			resolved = nil
		}
	}
}

func (j *job) logResolved(resolved []history.Event) {
	j.log.Add(resolved...)
	j.mu.Lock()
	defer j.mu.Unlock()
	if resolved[0].State == history.StateCompleted {
		j.newestResult = max(j.newestResult, j.began)
	}
}

// ask makes a request about a task until it is answered, and logs the answer.
func (l *load) ask(ctx context.Context, as history.Kind, id string, request func(context.Context, string) (schema.Status, error)) {
	for ctx.Err() == nil {
		sent := history.Now()
		if status, err := request(ctx, id); !errors.Is(err, schema.ErrUnavailable) && ctx.Err() == nil {
			l.log.Add(told(as, sent, id, status, err))
			return
		}
	}
}

func (j *job) get(id string)    { j.ask(j.ctx, history.Got, id, j.client.Get) }
func (j *job) cancel(id string) { j.ask(j.ctx, history.Canceled, id, j.client.Cancel) }

// attach returns a future for a task, once that is stored. It returns nil if the load was abandoned first.
func (j *job) attach(id string) []*future {
	for ; j.ctx.Err() == nil; time.Sleep(resendPause) {
		f, err := client.Attach(j.ctx, j.client, j.def, id)
		if err == nil {
			return []*future{f}
		}
	}
	return nil
}

func told(as history.Kind, since history.Time, id string, status schema.Status, err error) history.Event {
	e := history.Event{Kind: as, Since: since, Task: id}
	if err != nil {
		e.Error = err.Error()
		if errors.Is(err, schema.ErrNotFound) {
			e.Error = history.NotFound
		}
		return e
	}
	e.State, e.Attempt = string(status.State), status.Attempt
	if status.State.Final() {
		e.Finished = status.FinishedAt.UnixMicro()
	}
	if status.Error != nil {
		e.Error = string(status.Error.Code)
	}
	if text := status.Result; len(text) > 0 && text[0] == '"' { // a group's is an array
		e.Result = string(text[1 : len(text)-1])
	}
	return e
}
