package sessions

import (
	"context"
	"errors"
	"strconv"
	"time"

	"github.com/taskweir/taskweir/coordinator/internal/lease"
	"github.com/taskweir/taskweir/coordinator/internal/lookup"
	"github.com/taskweir/taskweir/coordinator/internal/tasks"
	"github.com/taskweir/taskweir/internal/codec"
	"github.com/taskweir/taskweir/internal/protocol"
	"github.com/taskweir/taskweir/internal/record"
	"github.com/taskweir/taskweir/schema"
)

// A delivery sends a batch in as few messages as its size allows.
type delivery struct {
	*Manager
	session string
	push    protocol.Push
	size    int
	split   bool
	err     error

	failures  []tasks.Report // of the tasks that can never be sent
	lastNode  *record.Record
	lastNeeds []byte
}

func (d *delivery) add(ctx context.Context, r *record.Record, l lease.Token) {
	task := protocol.Task{
		Lease: l.String(), ID: r.TaskID(l.Index), Type: r.Spec.Type, Args: r.Tasks[l.Index].Args.JSON(),
		Attempt: r.Tasks[l.Index].Attempts + 1, MaxAttempts: r.LastAttempt(l.Index),
		TimeoutMillis: (r.Spec.Timeout + time.Millisecond - 1).Milliseconds(), Key: r.Key(l.Index), Job: r.Spec.Job, Env: r.Spec.Env,
		Traceparent: r.Traceparent(l.Index),
	}
	if rate := d.Dispatcher.LastLimits().Types[task.Type].Rate; rate.Count > 0 {
		task.Rate = rate.String()
	}
	extras, err := d.addExtras(ctx, &task, r, l.Index)
	if cause, ok := errors.AsType[*schema.Error](err); ok {
		l.Ticket, _ = record.ParseTicket(l.TicketText)
		d.failures = append(d.failures, tasks.Report{Token: l, Outcome: &protocol.Outcome{Error: cause, Permanent: true}})
		return
	} else if err != nil {
		d.err = errors.Join(d.err, err)
		return
	}
	const fieldNames = 512 // and numbers, the rate and the trace context; escaping at most doubles the texts
	size := fieldNames + extras + len(task.Args) + len(task.Lease) + len(task.Type) + 2*(len(task.ID)+len(task.Key)+len(task.Job)+len(task.Env))
	if d.size+size > protocol.MaxMessageBytes {
		d.split = true
		d.send()
	}
	d.push.Tasks, d.size = append(d.push.Tasks, task), d.size+size
}

func (d *delivery) send() {
	if len(d.push.Tasks) == 0 {
		return
	}
	stamp := strconv.FormatInt(d.push.Stamp, 36)
	if d.split {
		stamp += partSuffix
	}
	body, err := codec.AppendPush(codec.Borrow(), &d.push)
	defer codec.Return(body)
	if err == nil {
		err = d.Endpoint.Conn.PublishRequest(protocol.PushSubject(d.Endpoint.Namespace, d.session), d.Endpoint.OwnSubject("receipt."+d.session+"."+stamp), body)
	}
	d.err = errors.Join(d.err, err)
	d.push.Tasks, d.size = d.push.Tasks[:0], 0
}

// addExtras adds what a task needs besides its args: the results of a node's dependencies, and the
// step of a flow. It returns their size. An error with a code means that the task is
// undeliverable.
func (d *delivery) addExtras(ctx context.Context, task *protocol.Task, r *record.Record, index int) (size int, err error) {
	flow := r.Tasks[index].Flow
	if flow.Started() {
		data, err := d.Store.Load(ctx, flow.Args, flow.Vars, flow.Input)
		if err != nil {
			return 0, err
		}
		task.Args, size = record.Value{}.JSON(), len(flow.Step)+len(data[0])+len(data[1])+len(data[2])
		task.Flow = flow.Next(data[0], data[1], data[2])
	}
	if r.Inputs.Len() > 0 {
		if task.Needs, err = d.needsOf(ctx, r, schema.MaxValueBytes-size-len(task.Args)); err != nil {
			return 0, err
		}
		size += len(task.Needs)
	}
	if flow.Started() {
		task.Flow.Untracked, err = d.Lookup.Untracked(ctx, flow, schema.MaxValueBytes-size)
		size += len(task.Flow.Untracked)
	}
	return size, err
}

// needsOf returns the results that a node needs. It caches them, as the next node often needs the same.
func (d *delivery) needsOf(ctx context.Context, node *record.Record, room int) (needs []byte, err error) {
	if last := d.lastNode; last != nil && last.Parent == node.Parent && last.Origin == node.Origin &&
		node.Inputs.Blob == 0 && string(last.Inputs.Data) == string(node.Inputs.Data) && len(d.lastNeeds) <= room {
		return d.lastNeeds, nil
	}
	switch needs, err = d.Lookup.Results(ctx, node, room); {
	case errors.Is(err, lookup.ErrResultsTooLarge):
		return nil, schema.Errorf(schema.CodeTooLarge,
			`its args and the results that it needs pass the limit of %d bytes; with "after" it would wait without them`, schema.MaxValueBytes)
	case errors.Is(err, lookup.ErrResultMissing):
		return nil, schema.Errorf(schema.CodeDependencyFailed, "%v", err)
	case err == nil:
		d.lastNode, d.lastNeeds = node, needs
	}
	return needs, err
}
