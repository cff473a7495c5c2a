package api

import (
	"sync"

	"github.com/nats-io/nats.go"

	"github.com/taskweir/taskweir/internal/loop"
)

// endings tells the requests that wait for a task when it ends. They share one subscription: the
// event carries the result, and NATS would send a copy of it for each subscription.
type endings struct {
	mu      sync.Mutex
	waiting map[string]map[chan struct{}]bool // by the subject of the event
}

// expect returns a channel that is signaled by an event on subject, until stop is called.
func (e *endings) expect(subject string) (_ <-chan struct{}, stop func()) {
	ended := make(chan struct{}, 1)
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.waiting == nil {
		e.waiting = map[string]map[chan struct{}]bool{}
	}
	if e.waiting[subject] == nil {
		e.waiting[subject] = map[chan struct{}]bool{}
	}
	e.waiting[subject][ended] = true
	return ended, func() {
		e.mu.Lock()
		defer e.mu.Unlock()
		delete(e.waiting[subject], ended)
		if len(e.waiting[subject]) == 0 {
			delete(e.waiting, subject)
		}
	}
}

func (e *endings) receive(msg *nats.Msg) {
	e.mu.Lock()
	defer e.mu.Unlock()
	for ended := range e.waiting[msg.Subject] {
		loop.Signal(ended)
	}
}
