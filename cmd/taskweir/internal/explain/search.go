package explain

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"

	"github.com/taskweir/taskweir/client"
	"github.com/taskweir/taskweir/schema"
)

const (
	// maxVisits bounds the tasks that one look asks about.
	maxVisits = 64
	// sampleSize is how many parts of one group, graph or job are looked at. They are drawn at random, so
	// later looks see others.
	sampleSize = 16
)

// ordinary has the reasons that pass by themselves. Any other is told, also one that a later version adds.
var ordinary = []schema.ReasonCode{
	schema.ReasonNotDue, schema.ReasonDependencies, schema.ReasonBusy,
	schema.ReasonKeyLimit, schema.ReasonTypeLimit, schema.ReasonRateLimit, schema.ReasonGlobalLimit,
}

// A search goes from what is waited for down to the tasks that hold it up.
type search struct {
	client  *client.Client
	pending []string
	notices []Notice
}

func (s *search) run(ctx context.Context) error {
	for i := 0; i < min(len(s.pending), maxVisits); i++ {
		err := s.visit(ctx, s.pending[i])
		// Any other error, such as that of a task that is gone, says nothing of the rest.
		if errors.Is(err, schema.ErrUnavailable) || ctx.Err() != nil {
			return err
		}
	}
	return nil
}

func (s *search) visit(ctx context.Context, id string) (err error) {
	prompt, cancel := context.WithTimeout(ctx, answerWithin)
	defer cancel()
	status, err := s.client.Get(prompt, id)
	if err != nil || status.State.Final() {
		return err
	}
	notice, ok := noticeOf(&status)
	if ok && status.Members == nil { // a group or a graph gives the reason of only one of its parts
		s.notices = append(s.notices, notice)
		return nil
	}
	var parts []string
	switch {
	case status.Members != nil && status.Type != "":
		parts = members(id, *status.Members)
	case status.Members != nil:
		parts, err = s.nodes(ctx, id)
	case status.State == schema.StateWaiting && status.Step != "":
		parts, err = s.children(ctx, id)
	}
	s.pending = append(s.pending, parts...)
	return err
}

func noticeOf(s *schema.Status) (Notice, bool) {
	switch {
	case s.State == schema.StateSuspended:
		reason := fmt.Sprintf("step %q failed: %v", s.Step, s.Error)
		return Notice{"the flow is suspended until 'taskweir retry'", s.ID, reason, "suspended " + s.Type}, true
	case s.State == schema.StatePaused:
		reason := fmt.Sprintf("it has paused before step %q", s.Step)
		return Notice{"the flow waits for 'taskweir resume'", s.ID, reason, "resume " + s.Type}, true
	case s.Reason != nil && !slices.Contains(ordinary, s.Reason.Code):
		return Notice{"the task cannot start yet", s.ID, s.Reason.Message, string(s.Reason.Code) + " " + s.Type}, true
	}
	return Notice{}, false
}

// members picks from a group. Members start in their order, so the next and the last are likely to wait.
func members(group string, counts schema.Counts) []string {
	if counts.Unfinished() == 0 {
		return nil
	}
	indexes := []int{counts.Total - counts.Unfinished(), counts.Total - 1}
	for range sampleSize - len(indexes) {
		indexes = append(indexes, rand.N(counts.Total))
	}
	slices.Sort(indexes)
	var ids []string
	for _, index := range slices.Compact(indexes) {
		ids = append(ids, schema.MemberID(group, index))
	}
	return ids
}

func (s *search) nodes(ctx context.Context, graph string) ([]string, error) {
	var drawn draw
	for node, err := range s.client.Nodes(ctx, graph) {
		if err != nil {
			return nil, err
		}
		drawn.offer(&node.Status)
	}
	return drawn.ids, nil
}

// children returns the graph of the child tasks that a flow started last.
func (s *search) children(ctx context.Context, flow string) (graph []string, _ error) {
	for transition, err := range s.client.History(ctx, flow) {
		if err != nil {
			return nil, err
		}
		if transition.Children != "" {
			graph = []string{transition.Children}
		}
	}
	return graph, nil
}

// Job samples the tasks of a job.
func Job(name string) Sample {
	return func(ctx context.Context, c *client.Client) ([]string, error) {
		var drawn draw
		for status, err := range c.List(ctx, client.Filter{Job: name}) {
			if err != nil {
				return nil, err
			}
			drawn.offer(&status)
		}
		return drawn.ids, nil
	}
}

// IDs samples the ids that current returns.
func IDs(current func() []string) Sample {
	return func(context.Context, *client.Client) ([]string, error) { return current(), nil }
}

// A draw keeps a fair sample of the tasks that may be stuck, by reservoir sampling.
type draw struct {
	ids  []string
	seen int
}

func (d *draw) offer(s *schema.Status) {
	waitsForChildren := s.State == schema.StateWaiting && s.Step != ""
	if !waitsForChildren && s.State != schema.StateQueued && s.State != schema.StatePaused && s.State != schema.StateSuspended {
		return
	}
	d.seen++
	if len(d.ids) < sampleSize {
		d.ids = append(d.ids, s.ID)
	} else if i := rand.N(d.seen); i < sampleSize {
		d.ids[i] = s.ID
	}
}
