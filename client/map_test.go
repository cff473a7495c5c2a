package client_test

import (
	"context"
	"encoding/json"
	"fmt"
	"iter"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/taskweir/taskweir/client"
	"github.com/taskweir/taskweir/internal/testbed"
	"github.com/taskweir/taskweir/schema"
	"github.com/taskweir/taskweir/worker"
)

// feed yields what is sent on numbers, and blocks in between.
func feed(numbers <-chan int) iter.Seq[int] {
	return func(yield func(int) bool) {
		for n := range numbers {
			if !yield(n) {
				return
			}
		}
	}
}

func TestMapYieldsEachInputOnceAndFailuresAlone(t *testing.T) {
	ctx, s := begin(t), start(t)
	inputs := upTo(700)
	inputs[300] = -1
	seen, count := map[int]bool{}, 0
	var stored sync.Map
	for o := range client.Map(ctx, s.Client, square, slices.Values(inputs), client.WithStored(func(id string) { stored.Store(id, true) }),
		client.WithWindow(200), client.WithJob("squares"), client.WithInputDone(func(n int) { count += n })) {
		if _, told := stored.Load(o.ID); !told {
			t.Fatalf("WithStored was not told of %q", o.ID)
		}
		if o.Index == 300 {
			wantError(t, o.Err, errNegative)
			if status := must(s.Client.Get(ctx, o.ID)); status.Job != "squares" {
				t.Errorf("the task is %+v", status)
			}
		} else if o.Err != nil || o.Args != o.Index || o.Result != o.Args*o.Args || seen[o.Index] {
			t.Fatalf("got %+v", o)
		}
		seen[o.Index] = true
	}
	if len(seen) != 700 || count != 700 || s.runs.Load() != 700 {
		t.Errorf("%d outcomes of %d inputs after %d runs, want 700", len(seen), count, s.runs.Load())
	}
	wantNothingRemembered(t, s.Client)
}

func TestMapOverEndlessInputKeepsItsWindowAndOrder(t *testing.T) {
	ctx, s := begin(t), start(t)
	const window, lowMark = 50, 10
	var handled atomic.Int64
	calls, ended := 0, make(chan struct{}) // unguarded, for the race detector to watch
	endless := func(yield func(int) bool) {
		defer close(ended)
		calls++
		for n := 0; ; n++ {
			ahead := n - int(handled.Load())
			if ahead >= window {
				t.Errorf("input %d is read with %d in the window", n, ahead)
			}
			if !yield(n) {
				return
			}
		}
	}
	for o := range client.Map(ctx, s.Client, square, endless,
		client.WithWindow(window), client.WithLowMark(lowMark), client.WithInputOrder()) {
		if o.Err != nil || o.Index != int(handled.Load()) {
			t.Fatalf("outcome %d is %+v", handled.Load(), o)
		}
		if handled.Add(1) == 500 {
			break
		}
	}
	if receive(ctx, t, ended); calls != 1 {
		t.Errorf("the iterator was started %d times", calls)
	}
}

func TestMapIsNotHeldUpByABlockedIterator(t *testing.T) {
	ctx, s := begin(t), start(t)
	numbers := make(chan int, 1)
	defer close(numbers)
	numbers <- 1
	for o := range client.Map(ctx, s.Client, square, feed(numbers)) {
		if check(t, o.Err); o.Args == 3 {
			break
		}
		numbers <- o.Args + 1
	}
}

func TestLeavingAMapCancelsItsTasks(t *testing.T) {
	ctx, s := begin(t), start(t)
	for o := range client.Map(ctx, s.Client, square, slices.Values([]int{held, 2})) {
		check(t, o.Err)
		receive(ctx, t, s.started)
		break
	}
	_ = receive(ctx, t, s.stopped)
	testbed.Eventually(t, "the client to forget the tasks", func() bool { return s.Client.Remembered() == 0 })
}

func wantCutShort(t *testing.T, outcomes iter.Seq[client.Outcome[int, int]], cause string) {
	t.Helper()
	all := slices.Collect(outcomes)
	if len(all) == 0 || all[len(all)-1].Index != -1 || !strings.Contains(fmt.Sprint(all[len(all)-1].Err), cause) {
		t.Errorf("got %+v, want a last outcome that says %q", all, cause)
	}
}

func TestAMapThatIsCutShortSaysWhy(t *testing.T) {
	ctx, s := begin(t), start(t)
	one := slices.Values([]int{held})
	whenStarted := func(do func()) { go func() { <-s.started; do() }() }

	ending, cancel := context.WithCancel(ctx)
	whenStarted(cancel)
	wantCutShort(t, client.Map(ending, s.Client, square, one), "context canceled")
	_ = receive(ctx, t, s.stopped)

	closing := s.anotherClient(t)
	whenStarted(closing.Close)
	wantCutShort(t, client.Map(ctx, closing, square, one), "is closed")

	alone := newClient(t, testbed.Connect(t, s.URL), client.Config{Namespace: "empty", RetryFor: 50 * time.Millisecond})
	wantCutShort(t, client.Map(ctx, alone, square, one), "empty")

	for cause, opt := range map[string]client.MapOption{
		"window": client.WithWindow(0), "low mark": client.WithLowMark(client.DefaultWindow),
		"WithID": client.WithID("x"), "priority": client.WithPriority(10),
	} {
		wantCutShort(t, client.Map(ctx, s.Client, square, one, opt), cause)
	}
}

func TestMapFailsInputsThatCannotBeSentAlone(t *testing.T) {
	ctx, s := begin(t), start(t)
	size := schema.Define[json.RawMessage, int]("size")
	worker.Handle(s.Worker, size, func(_ context.Context, text json.RawMessage) (int, error) { return len(text), nil })
	inputs := []json.RawMessage{
		[]byte("1"), []byte("{"), []byte(strings.Repeat("[", 2000) + strings.Repeat("]", 2000)),
		[]byte(jsonOf(strings.Repeat("x", schema.MaxValueBytes))), []byte("2"),
	}
	want := []error{nil, schema.ErrInvalidTask, schema.ErrInvalidTask, schema.ErrTooLarge, nil}
	outcomes := slices.Collect(client.Map(ctx, s.Client, size, slices.Values(inputs), client.WithInputOrder()))
	for i := range want {
		wantError(t, outcomes[i].Err, want[i])
	}
}

func TestAPanicOfTheIteratorReachesTheLoop(t *testing.T) {
	ctx, s := begin(t), start(t)
	defer func() {
		if got := fmt.Sprint(recover()); !strings.Contains(got, "no more numbers") {
			t.Errorf("recovered %s", got)
		}
	}()
	for o := range client.Map(ctx, s.Client, square, func(func(int) bool) { panic("no more numbers") }) {
		t.Errorf("got %+v", o)
	}
}
