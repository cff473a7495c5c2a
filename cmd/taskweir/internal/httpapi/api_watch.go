package httpapi

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"slices"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/taskweir/taskweir/internal/codec"
	"github.com/taskweir/taskweir/schema"
)

const (
	// catchUpEvery is how often a watch asks for the current statuses, in case events were lost.
	catchUpEvery = 10 * time.Second
	// Events for a slow reader are dropped beyond these limits, until it catches up.
	maxPendingEvents = 4096
	maxPendingBytes  = 2 << 20
)

// A watcher relays events to a client that has no inbox, as lines of JSON.
type watcher struct {
	api     api
	w       http.ResponseWriter
	request schema.WatchRequest // of the tasks that are not known to be final
	events  *nats.Subscription
}

func (a api) watch(w http.ResponseWriter, r *http.Request) {
	ctx, done, err := a.beginWait(w, r, maxWait)
	if err != nil {
		fail(w, err)
		return
	}
	defer done()
	watch := watcher{api: a, w: w}
	if err := watch.subscribe(r); err != nil {
		fail(w, err)
		return
	}
	defer func() { _ = watch.events.Unsubscribe() }() // fails only on a closed connection
	first, err := watch.catchUp(ctx)
	if err != nil {
		fail(w, err)
		return
	}
	setHeaders(w, "application/x-ndjson")
	// The HTTP status is already sent, so an error just ends the stream before all tasks are final.
	for err = watch.write(first); err == nil; {
		if err = watch.relay(ctx); err != nil || len(watch.request.IDs) == 0 {
			return
		}
		_, err = watch.catchUp(ctx)
	}
}

func (w *watcher) subscribe(r *http.Request) error {
	body, err := readBody(w.w, r)
	if err != nil {
		return err
	}
	if err := codec.UnmarshalStrict(body, &w.request); err != nil {
		return schema.Errorf(schema.CodeInvalidRequest, "%v", err)
	}
	if w.request.ReplyTo != "" {
		return schema.Errorf(schema.CodeInvalidRequest, `field "reply_to" does not apply: the events come in the answer`)
	}
	w.request.ReplyTo = w.api.nc.NewInbox()
	if w.events, err = w.api.nc.SubscribeSync(w.request.ReplyTo); err != nil {
		return err
	}
	return w.events.SetPendingLimits(maxPendingEvents, maxPendingBytes)
}

// catchUp has the current statuses sent, and returns the coordinator's reply.
func (w *watcher) catchUp(ctx context.Context) (json.RawMessage, error) {
	ctx, cancel := context.WithTimeout(ctx, answerTimeout)
	defer cancel()
	body, err := codec.Marshal(w.request)
	if err != nil {
		return nil, err
	}
	answer, err := w.api.request(ctx, schema.OpWatch, body)
	if err != nil {
		return nil, err
	}
	var reply schema.WatchReply
	err = codec.Unmarshal(answer, &reply)
	for _, id := range reply.Missing {
		w.forget(id)
	}
	return answer, err
}

// relay passes events on until all tasks are final, or it is time to catch up.
func (w *watcher) relay(ctx context.Context) error {
	round, cancel := context.WithTimeout(ctx, catchUpEvery)
	defer cancel()
	for dropped, unfinished := false, len(w.request.IDs); len(w.request.IDs) > 0; {
		if waiting, _, _ := w.events.Pending(); dropped && waiting == 0 && len(w.request.IDs) < unfinished {
			return nil // the reader keeps up, so there is no need to wait for the rest
		}
		msg, err := w.events.NextMsgWithContext(round)
		switch {
		case errors.Is(err, nats.ErrSlowConsumer):
			dropped = true
			continue
		case errors.Is(err, context.DeadlineExceeded):
			return ctx.Err()
		case err != nil:
			return err
		}
		var statuses []schema.Status
		if err := codec.Unmarshal(msg.Data, &statuses); err != nil {
			return err
		}
		for i := range statuses {
			if statuses[i].State.Final() {
				w.forget(statuses[i].ID)
			}
		}
		if err := w.write(msg.Data); err != nil {
			return err
		}
	}
	return nil
}

func (w *watcher) forget(id string) {
	w.request.IDs = slices.DeleteFunc(w.request.IDs, func(other string) bool { return other == id })
}

func (w *watcher) write(value json.RawMessage) error {
	line, err := codec.Marshal(value) // which takes out the line breaks of a result
	if err != nil {
		return err
	}
	if _, err := w.w.Write(append(line, '\n')); err != nil {
		return err
	}
	return http.NewResponseController(w.w).Flush()
}
