package record

import (
	"crypto/sha256"
	"encoding/binary"
	"slices"

	"github.com/taskweir/taskweir/internal/codec"
	"github.com/taskweir/taskweir/internal/protocol"
	"github.com/taskweir/taskweir/schema"
)

// Bounds on what a flow keeps.
const (
	maxMailbox = 16
	maxTokens  = 64
	// The flows of a record keep maxRecordHistory transitions together, so that it fits in a message.
	// Each may still keep minHistory.
	minHistory, maxHistory, maxRecordHistory = 100, 1000, 6400
)

// A Flow is the part of a task that makes it a state machine. It is shared between
// versions of a record, so it is replaced and never written to.
type Flow struct {
	// Step is the step that is to run, and "" before the first move: resume requests
	// may come even earlier.
	Step              string
	Args, Vars, Input Value
	Wait              Wait
	// Paused says that the step follows a pause, which had that Deadline or none.
	Paused   bool
	Deadline Time
	// Suspended says that the step has failed, and waits for a retry by hand.
	Suspended bool
	TimedOut  bool
	// Dispatches counts the runs of the step that have ended.
	Dispatches int
	// Children holds the nodes that the transition numbered Spawn asked for.
	Children Value
	Spawn    int

	// Mailbox holds the args of the resume requests that wait for a pause, and Tokens
	// the digests of the latest requests.
	Mailbox []Value
	Tokens  []uint64

	// History holds the last of Count transitions, as JSON. Those after Tracked are
	// still to reach the Tracker, if there is one.
	History        []Value
	Count, Tracked int
	Tracker        string
}

// A Wait is what a flow waits for before its step. The numbers are stored.
type Wait uint8

// The waits.
const (
	NoWait       Wait = 0
	WaitSleep    Wait = 1
	WaitResume   Wait = 2 // until the task is due, if it is pending
	WaitChildren Wait = 3
)

// Started reports whether f, which may be nil, is known to be a flow.
func (f *Flow) Started() bool { return f != nil && f.Step != "" }

// Next returns what a worker needs to run the step, given the flow's loaded values.
func (f *Flow) Next(args, vars, input []byte) *protocol.Flow {
	return &protocol.Flow{
		Step: f.Step, Args: args, Vars: vars, Input: input,
		TimedOut: f.TimedOut || f.Wait == WaitResume, Dispatch: f.Dispatches + 1,
	}
}

// Untracked returns the transitions that the tracker has not yet taken.
func (f *Flow) Untracked() []Value {
	if !f.Started() || f.Tracker == "" {
		return nil
	}
	return f.After(f.Tracked)
}

// After returns the remembered transitions that follow the one with that number.
func (f *Flow) After(number int) []Value {
	return f.History[len(f.History)-min(max(f.Count-number, 0), len(f.History)):]
}

// editFlow returns a task's flow for the caller to change.
func (t *Task) editFlow() *Flow {
	f := new(Flow)
	if t.Flow != nil {
		*f = *t.Flow
		f.Mailbox, f.Tokens, f.History = slices.Clone(f.Mailbox), slices.Clone(f.Tokens), slices.Clone(f.History)
	}
	t.Flow = f
	return f
}

// addTransition adds to the history of a flow that is being edited.
func (r *Record) addTransition(index int, t schema.Transition, at Time) {
	f, room := r.Tasks[index].Flow, maxRecordHistory
	for i := range r.Tasks {
		if other := r.Tasks[i].Flow; other != nil && i != index {
			room -= len(other.History)
		}
	}
	most := min(max(room, minHistory), maxHistory)
	f.Count++
	t.ID, t.Number, t.At = r.TaskID(index), f.Count, at.UTC()
	data, _ := codec.Marshal(&t) // its raw values were checked as they came in
	f.History = append(f.History[max(len(f.History)-most+1, 0):], Value{Data: data})
}

// tokenDigest is never zero.
func tokenDigest(token string) uint64 {
	sum := sha256.Sum256([]byte(token))
	return binary.BigEndian.Uint64(sum[:]) | 1
}

// HasResumeToken reports whether a resume request with the token has been applied.
func (f *Flow) HasResumeToken(token string) bool {
	return f != nil && token != "" && slices.Contains(f.Tokens, tokenDigest(token))
}

// Resume wakes an unfinished flow that is paused, or else puts the request in the
// mailbox for its next pause. It reports false if the mailbox is full.
func (r *Record) Resume(index int, request schema.ResumeRequest, now Time) bool {
	paused, f := r.State(index, now, Attempt{}) == schema.StatePaused, r.Tasks[index].editFlow()
	if len(f.Mailbox) == maxMailbox {
		return false
	}
	if request.Token != "" {
		f.Tokens = append(f.Tokens[max(len(f.Tokens)-maxTokens+1, 0):], tokenDigest(request.Token))
	}
	f.Mailbox = append(f.Mailbox, Value{Data: Value{Data: request.Args}.JSON()})
	r.addTransition(index, schema.Transition{Kind: schema.TransitionResume, Args: request.Args}, now)
	if paused {
		r.proceed(index, 0)
	}
	return true
}

// proceed queues the step of a flow that is being edited, or parks the flow.
func (r *Record) proceed(index int, due Time) {
	task, f := &r.Tasks[index], r.Tasks[index].Flow
	if f.Wait == WaitResume && len(f.Mailbox) > 0 {
		f.Wait, f.Input, f.Mailbox, due = NoWait, f.Mailbox[0], f.Mailbox[1:], 0
	}
	if r.Requeue(Member(index), due); f.Wait == WaitChildren || f.Wait == WaitResume && due == 0 {
		task.State = Parked
	}
}

// release queues a task that was held back. A flow goes on with what it was doing.
func (r *Record) release(index int, now Time) {
	task := &r.Tasks[index]
	if !task.Flow.Started() {
		r.Requeue(Member(index), 0)
		return
	}
	f, due := task.editFlow(), task.Due
	if f.Suspended = false; f.Wait == NoWait {
		due = 0
	}
	r.addTransition(index, schema.Transition{Kind: schema.TransitionRecover, Step: f.Step}, now)
	r.proceed(index, due)
}

func (f *Flow) state(t *Task, now Time) (state schema.State) {
	switch {
	case !f.Started() || t.State == Pending && t.Due <= now:
	case f.Suspended:
		return schema.StateSuspended
	case f.Wait == WaitResume:
		return schema.StatePaused
	case f.Wait == WaitSleep:
		return schema.StateSleeping
	case f.Wait == WaitChildren:
		return schema.StateWaiting
	}
	return ""
}

func (f *Flow) values(yield func(*Value) bool) {
	if !yield(&f.Args) || !yield(&f.Vars) || !yield(&f.Input) || !yield(&f.Children) {
		return
	}
	for _, list := range [][]Value{f.Mailbox, f.History} {
		for i := range list {
			if !yield(&list[i]) {
				return
			}
		}
	}
}
