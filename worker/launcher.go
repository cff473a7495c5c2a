package worker

import "sync"

// A launcher starts executions, each without waiting for another to end. A goroutine
// that is done with one takes the next, so a batch of quick tasks needs only a
// few: growing a new stack can cost more than such a task does.
type launcher struct {
	mu    sync.Mutex
	queue []*execution // never more than the worker's concurrency
	// spare says that a goroutine is on its way to the queue. There always is one
	// while the queue is not empty.
	spare bool
	// wake tells the loop to send outcomes. It is deferred while executions are still
	// starting, so that the outcomes of a quick batch travel together.
	wake     chan<- struct{}
	deferred bool
}

func (l *launcher) add(executions []*execution) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.queue = append(l.queue, executions...)
	l.ensureSpare()
}

func (l *launcher) ensureSpare() {
	if len(l.queue) > 0 && !l.spare {
		l.spare = true
		go func() {
			for e := l.take(true); e != nil; e = l.take(false) {
				e.run()
			}
		}()
	}
}

func (l *launcher) take(wasSpare bool) (e *execution) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.spare = l.spare && !wasSpare
	if len(l.queue) > 0 {
		e, l.queue[0], l.queue = l.queue[0], nil, l.queue[1:]
		l.ensureSpare()
	}
	l.wakeIfDrained()
	return e
}

// ended is called after an execution has passed its outcome to the machine.
func (l *launcher) ended() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.deferred = true
	l.wakeIfDrained()
}

func (l *launcher) wakeIfDrained() {
	if l.deferred && len(l.queue) == 0 {
		l.deferred = false
		signal(l.wake)
	}
}
