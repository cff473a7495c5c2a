package worker

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/taskweir/taskweir/internal/logqueue"
	"github.com/taskweir/taskweir/internal/protocol"
	"github.com/taskweir/taskweir/schema"
	"github.com/taskweir/taskweir/worker/internal/hosts"
	"github.com/taskweir/taskweir/worker/internal/inside"
	"github.com/taskweir/taskweir/worker/internal/process"
	"github.com/taskweir/taskweir/worker/internal/session"
)

// A Worker runs the tasks of the types that it has handlers for. It is safe for
// concurrent use.
type Worker struct {
	nc      *nats.Conn
	cfg     Config
	log     *logqueue.Queue // of cfg.Logger; nil in a host
	running atomic.Bool
	current atomic.Pointer[loop] // while it runs
	// registered tells Run that there is a new type.
	registered chan struct{}
	hostTally  hosts.Tally

	mu         sync.RWMutex // guards what follows
	handlers   map[string]Handler
	steps      map[string][]string // of the flows
	hostSpecs  map[string]*hosts.Spec
	middleware []Middleware
	chain      Handler // dispatch, inside the middleware
	// outside is the middleware that stays in this process for isolated handlers too.
	outside []Middleware
	toHost  Handler // runInHost, inside that
}

// New returns a worker without handlers. The caller closes the connection, after
// [Worker.Run] has returned.
func New(nc *nats.Conn, cfg Config) (*Worker, error) {
	if nc == nil {
		return nil, errors.New("a worker needs a NATS connection")
	}
	cfg = cfg.withDefaults()
	if err := cfg.validate(); err != nil {
		return nil, err
	}
	w := &Worker{nc: nc, cfg: cfg, registered: make(chan struct{}, 1), handlers: map[string]Handler{}}
	w.chain, w.hostSpecs = w.dispatch, map[string]*hosts.Spec{}
	if inside.Host == nil { // a host's log is a pipe that its worker always reads
		w.cfg.Logger, w.log = logqueue.Wrap(cfg.Logger)
	}
	return w, nil
}

// Register makes handler run the tasks of type typ, also if the worker is
// running already. [Handle] does the same with types checked at compile time.
func (w *Worker) Register(typ string, handler Handler, opts ...Option) error {
	if err := schema.ValidateType(typ); err != nil {
		return err
	}
	var o options
	for _, opt := range opts {
		opt(&o)
	}
	if o.Host != nil {
		if err := o.Host.Validate(); err != nil {
			return fmt.Errorf("the hosts of type %q: %w", typ, err)
		}
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	switch {
	case handler == nil:
		return fmt.Errorf("the handler of type %q is nil", typ)
	case w.handlers[typ] != nil:
		return fmt.Errorf("type %q has a handler already", typ)
	case len(w.handlers) >= protocol.MaxTypes:
		return fmt.Errorf("type %q is one too many: a worker handles up to %d", typ, protocol.MaxTypes)
	}
	w.handlers[typ] = handler
	if o.Host != nil {
		w.hostSpecs[typ] = o.Host
	}
	w.addSteps(typ, o.Steps)
	signal(w.registered)
	return nil
}

// Use wraps every handler, registered before or after, for the attempts that
// start from now on. The middleware added first is the outermost.
func (w *Worker) Use(middleware Middleware) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.middleware = append(w.middleware, middleware)
	w.chain = w.dispatch
	for _, wrap := range slices.Backward(w.middleware) {
		w.chain = wrap(w.chain)
	}
}

// Run runs tasks until ctx ends, and outlasts any outage of NATS or of the
// coordinators. Handlers' contexts have the values of ctx, but do not end with it.
//
// When ctx ends the worker drains: it takes no more tasks, and gives running
// handlers [Config.DrainTimeout] to finish. Then their contexts end with
// [ErrShutdown], and the tasks of those that fail go back without using an
// attempt. Run returns nil once every outcome is stored and every host is gone.
//
// It returns an error if handlers or outcomes are still left 8 seconds after the
// drain timeout, if the connection is closed, if the coordinators refuse the
// worker from the start, or for [Config.ExitWhenStuck].
func (w *Worker) Run(ctx context.Context) error {
	if !w.running.CompareAndSwap(false, true) {
		return errors.New("the worker is running already")
	}
	defer w.running.Store(false)
	if inside.Host != nil {
		w.beHost(ctx, inside.Host)
	}
	defer w.log.Flush()
	l := newLoop(ctx, w)
	w.current.Store(l)
	defer w.current.Store(nil)
	return l.run(ctx)
}

// Concurrency returns the most handlers that the worker runs at once.
func (w *Worker) Concurrency() int { return w.cfg.Concurrency }

// Stuck counts, by type, the handlers that were told to stop more than 2 seconds ago
// and have not returned. Each still holds its slot.
func (w *Worker) Stuck() map[string]int {
	counts := map[string]int{}
	if l := w.current.Load(); l != nil {
		l.note(func(m *session.Machine, _ time.Time) {
			for a := range m.Stuck() {
				counts[a.Task.Type]++
			}
		})
	}
	return counts
}

func (w *Worker) types() []string {
	w.mu.RLock()
	defer w.mu.RUnlock()
	return slices.Sorted(maps.Keys(w.handlers))
}

// addSteps notes the steps of a flow, if a heartbeat has room for them. It replaces the map, which
// the loop may be reading.
func (w *Worker) addSteps(typ string, names []string) {
	steps, count := map[string][]string{typ: names}, len(names)
	for other, names := range w.steps {
		steps[other], count = names, count+len(names)
	}
	if len(names) > 0 && count <= protocol.MaxSteps {
		w.steps = steps
	}
}

func (w *Worker) flowSteps() map[string][]string {
	w.mu.RLock()
	defer w.mu.RUnlock()
	return w.steps
}

func (w *Worker) handler() Handler {
	w.mu.RLock()
	defer w.mu.RUnlock()
	return w.chain
}

func (w *Worker) dispatch(ctx context.Context, task *Task) (json.RawMessage, error) {
	w.mu.RLock()
	handler := w.handlers[task.Type]
	w.mu.RUnlock()
	if handler == nil {
		return nil, fmt.Errorf("worker %q has no handler for type %q", w.cfg.Name, task.Type)
	}
	result, err := handler(ctx, task)
	if process.Terminated(err) && endsWithWorker(ctx) { // a Go handler can have children too
		return nil, ErrShutdown
	}
	return result, err
}

// signal wakes the reader of a channel with room for one, and never blocks.
func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
