package httpapi

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"time"
	"unicode/utf8"

	"github.com/nats-io/nats.go"

	"github.com/taskweir/taskweir/internal/codec"
	"github.com/taskweir/taskweir/internal/traceparent"
	"github.com/taskweir/taskweir/schema"
)

const (
	// answerTimeout ends a request whose coordinator has died before it answered.
	answerTimeout = 12 * time.Second
	// A request that has no responders is sent again, as a coordinator may be starting.
	noResponderTries = 10
	noResponderPause = 100 * time.Millisecond

	maxWait = 10 * time.Minute
	// maxWaiting leaves connections for requests that are answered at once.
	maxWaiting = maxConnections / 2
)

// post passes a request's body on as it is, so that its numbers stay as written.
func (a api) post(op schema.Operation) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if body, err := readBody(w, r); err != nil {
			fail(w, err)
		} else {
			a.forward(w, r, op, body)
		}
	}
}

// read makes the request from the URL, which may have the given parameters.
func (a api) read(op schema.Operation, parameters ...string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if body, err := requestOf(r, parameters); err != nil {
			fail(w, err)
		} else {
			a.forward(w, r, op, body)
		}
	}
}

func requestOf(r *http.Request, parameters []string) ([]byte, error) {
	query, err := url.ParseQuery(r.URL.RawQuery)
	if err != nil {
		return nil, schema.Errorf(schema.CodeInvalidRequest, "read the query: %v", err)
	}
	for name, values := range query {
		if !slices.Contains(parameters, name) || len(values) > 1 {
			return nil, schema.Errorf(schema.CodeInvalidRequest, "parameter %.64q is unknown or repeated", name)
		}
	}
	if id := r.PathValue("id"); id != "" {
		query.Set("id", id)
	}
	fields := map[string]json.RawMessage{}
	for name := range query {
		if fields[name], err = fieldOf(name, query.Get(name)); err != nil {
			return nil, schema.Errorf(schema.CodeInvalidRequest, "parameter %q must be %v, not %.64q", name, err, query.Get(name))
		}
	}
	return codec.Marshal(fields)
}

// fieldOf returns a parameter as JSON, or an error that says what it must be.
func fieldOf(name, text string) (json.RawMessage, error) {
	switch {
	case name == "limit":
		n, err := strconv.Atoi(text)
		if err != nil {
			return nil, errors.New("a whole number")
		}
		return codec.Marshal(n)
	case name == "details":
		if text != "true" && text != "false" {
			return nil, errors.New("true or false")
		}
		return json.RawMessage(text), nil
	case !utf8.ValidString(text):
		return nil, errors.New("UTF-8")
	}
	return codec.Marshal(text)
}

func (a api) forward(w http.ResponseWriter, r *http.Request, op schema.Operation, body []byte) {
	ctx, done, err := a.beginWait(w, r, waitOf(op, body))
	if err != nil {
		fail(w, err)
		return
	}
	defer done()
	answer, err := a.request(ctx, op, body)
	if err != nil && op == schema.OpGetLimits && isEmpty(body) {
		// An older coordinator has only the request that can also set limits.
		answer, err = a.request(ctx, schema.OpLimits, nil)
	}
	if err != nil {
		fail(w, err)
		return
	}
	reply(w, http.StatusOK, answer)
}

func isEmpty(body []byte) bool {
	return len(body) == 0 || codec.UnmarshalStrict(body, new(struct{})) == nil
}

// waitOf returns how long a coordinator may hold its answer back.
func waitOf(op schema.Operation, body []byte) time.Duration {
	if op == schema.OpRun {
		return maxWait
	}
	var request struct {
		Wait schema.Duration `json:"wait"`
	}
	_ = codec.Unmarshal(body, &request) // the coordinator says what is wrong with it
	return min(max(time.Duration(request.Wait), 0), maxWait)
}

// beginWait returns the context of a request. If wait is not zero, the request counts towards maxWaiting, and
// ends when the server stops.
func (a api) beginWait(w http.ResponseWriter, r *http.Request, wait time.Duration) (ctx context.Context, done func(), err error) {
	if wait > 0 && !a.waiting.TryAcquire(1) {
		return nil, nil, schema.Errorf(schema.CodeUnavailable, "%d requests are waiting already; follow many tasks with one watch", maxWaiting)
	}
	ctx, cancel := context.WithTimeout(r.Context(), wait+answerTimeout)
	if wait == 0 {
		return ctx, cancel, nil
	}
	// It fails only on a connection that is gone.
	_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(wait + writeTimeout))
	stop := context.AfterFunc(a.serverCtx, cancel)
	return ctx, func() { stop(); cancel(); a.waiting.Release(1) }, nil
}

// request returns a coordinator's answer, or its refusal as an error. A request that may have reached a
// coordinator is never sent again: only the caller knows if that is safe.
func (a api) request(ctx context.Context, op schema.Operation, body []byte) (json.RawMessage, error) {
	msg, err := a.send(ctx, op, body)
	switch {
	case errors.Is(err, nats.ErrNoResponders):
		return nil, schema.Errorf(schema.CodeUnavailable, "no coordinator is running in the namespace %q", a.namespace)
	case errors.Is(err, nats.ErrMaxPayload):
		return nil, schema.Errorf(schema.CodeTooLarge, "the body has %d bytes, and the NATS server takes %d", len(body), a.nc.MaxPayload())
	case errors.Is(err, context.DeadlineExceeded):
		return nil, schema.Errorf(schema.CodeUnavailable, "no answer to %s in time; it may still take effect", op)
	case errors.Is(err, context.Canceled):
		return nil, schema.Errorf(schema.CodeUnavailable, "this server is stopping; the %s may still take effect", op)
	case err != nil:
		return nil, err
	}
	// The status of a failed task has an error too, but it also has a state.
	var head struct {
		State schema.State  `json:"state"`
		Error *schema.Error `json:"error"`
	}
	if err := codec.Unmarshal(msg.Data, &head); err != nil {
		return nil, err
	}
	if head.Error != nil && head.State == "" {
		return nil, head.Error
	}
	return msg.Data, nil
}

func (a api) send(ctx context.Context, op schema.Operation, body []byte) (*nats.Msg, error) {
	request := &nats.Msg{Subject: a.namespace.API(op), Data: body}
	if span := traceparent.From(ctx); span != "" {
		request.Header = nats.Header{schema.TraceparentHeader: {span}}
	}
	for try := 1; a.nc.IsConnected(); try++ {
		msg, err := a.nc.RequestMsgWithContext(ctx, request)
		if !errors.Is(err, nats.ErrNoResponders) || try == noResponderTries {
			return msg, err
		}
		select {
		case <-time.After(noResponderPause):
		case <-ctx.Done():
			return nil, err
		}
	}
	return nil, errors.New("the connection to NATS is down")
}
