// Package explain tells a user why the tasks that a command waits for do not end, unless the cause is ordinary
// queueing. It only looks, and never ends the wait.
package explain

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/taskweir/taskweir/client"
	"github.com/taskweir/taskweir/schema"
)

const (
	// The pause before a look doubles from the first to the last.
	firstPause, lastPause = 2 * time.Second, 16 * time.Second
	// restFactor keeps slow looks, such as at a large job, to a small share of a coordinator's time.
	restFactor = 4
	// answerWithin is how long a coordinator may take before it counts as away.
	answerWithin = 3 * time.Second
	// maxNotices is how many different things are said while a wait is stuck.
	maxNotices = 32
)

// ErrDenied says that the user's role may not make a request.
var ErrDenied = errors.New("the request is not permitted")

// A Notice is one cause of a wait.
type Notice struct {
	Headline string
	// ID is a task that waits for this cause, if one is known.
	ID     string
	Reason string
	// cause is equal in notices that would only repeat each other.
	cause string
}

// A Sample names some of the tasks, groups or graphs that are waited for at this moment.
type Sample func(context.Context, *client.Client) ([]string, error)

// An Explainer looks at the tasks of one wait from time to time.
type Explainer struct {
	// Connect calls look with a client, and returns its error, or [ErrDenied].
	Connect func(ctx context.Context, look func(context.Context, *client.Client) error) error
	Sample  Sample
	// Say is given each cause once, and again if it returns after all was well.
	Say func(Notice)

	said map[string]bool
}

// Run returns when ctx ends, or when the user's role allows no look at all.
func (e *Explainer) Run(ctx context.Context) {
	e.said = map[string]bool{}
	// A role that may not look at the tasks may still read the stats.
	looks := []func(context.Context, *client.Client) ([]Notice, error){e.atTasks, atStats}
	for pause, rest := firstPause, firstPause; len(looks) > 0; pause = min(2*pause, lastPause) {
		select {
		case <-time.After(max(pause, rest)):
		case <-ctx.Done():
			return
		}
		start := time.Now()
		var notices []Notice
		err := e.Connect(ctx, func(ctx context.Context, c *client.Client) (err error) {
			notices, err = looks[0](ctx, c)
			return err
		})
		rest = restFactor * time.Since(start)
		switch {
		case ctx.Err() != nil:
			return
		case errors.Is(err, ErrDenied):
			looks = looks[1:]
		case errors.Is(err, schema.ErrUnavailable):
			notices = append(notices, unanswered(err))
		}
		e.say(notices)
	}
}

func (e *Explainer) say(notices []Notice) {
	if len(notices) == 0 {
		clear(e.said)
	}
	for _, notice := range notices {
		if !e.said[notice.cause] && len(e.said) < maxNotices {
			e.said[notice.cause] = true
			e.Say(notice)
		}
	}
}

func unanswered(err error) Notice {
	reason := err.Error()
	if coded, ok := errors.AsType[*schema.Error](err); ok {
		reason = coded.Message
	}
	return Notice{Headline: "no coordinator says how the tasks stand; still waiting", Reason: reason, cause: "unavailable"}
}

func (e *Explainer) atTasks(ctx context.Context, c *client.Client) ([]Notice, error) {
	ids, err := e.Sample(ctx, c)
	if err != nil {
		return nil, err
	}
	s := search{client: c, pending: ids}
	err = s.run(ctx)
	return s.notices, err
}

// atStats finds what holds up any task of the namespace.
func atStats(ctx context.Context, c *client.Client) (notices []Notice, _ error) {
	ctx, cancel := context.WithTimeout(ctx, answerWithin)
	defer cancel()
	stats, err := c.Stats(ctx)
	add := func(cause, reason string) {
		notices = append(notices, Notice{Headline: "some tasks of the namespace cannot start yet", Reason: reason, cause: cause})
	}
	for _, stall := range stats.Stalls {
		if stall.Vital {
			add(stall.Cause, stall.Message)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(stats.Types)) {
		if typ := stats.Types[name]; typ.Queued > 0 && typ.Workers == 0 {
			add("type "+name, fmt.Sprintf("no worker handles type %q", name))
		}
	}
	return notices, err
}
