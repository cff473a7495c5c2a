package client

import (
	"context"
	"errors"
	"fmt"
	"testing"
	"testing/synctest"
	"time"
)

// A heldJoiner has publishes that end only when the test answers them.
type heldJoiner struct {
	joiner
	sent chan heldPublish
	room chan struct{} // a publish waits until it is closed
}

type heldPublish struct {
	outgoing
	answer chan error
}

func newHeldJoiner(t *testing.T) *heldJoiner {
	h := &heldJoiner{sent: make(chan heldPublish, 8)}
	h.room = make(chan struct{})
	close(h.room)
	h.life = t.Context()
	h.publish = func(_ context.Context, compose func() outgoing) (uint64, error) {
		<-h.room
		held := heldPublish{compose(), make(chan error)}
		h.sent <- held
		return 1, <-held.answer
	}
	return h
}

// start sends a submission, and returns once its call waits.
func (h *heldJoiner) start(ctx context.Context, text, id string) <-chan error {
	result := make(chan error, 1)
	go func() {
		_, err := h.send(ctx, &parcel{alone: outgoing{body: fmt.Appendf(nil, "[%s]", text), fresh: id == ""}, text: []byte(text), id: id}, 10)
		result <- err
	}()
	synctest.Wait()
	return result
}

// expect returns the next publish, which must have been made without any time passing.
func (h *heldJoiner) expect(t *testing.T, body string, fresh bool) heldPublish {
	t.Helper()
	synctest.Wait()
	select {
	case p := <-h.sent:
		if string(p.body) != body || p.fresh != fresh {
			t.Fatalf("sent %s with fresh ids %v, want %s and %v", p.body, p.fresh, body, fresh)
		}
		return p
	default:
		t.Fatalf("%s was not sent", body)
		return heldPublish{}
	}
}

func TestConcurrentCallsShareAPublishAndKeepTheirOwnOutcomes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		h, refused := newHeldJoiner(t), errors.New("refused")
		lone := h.start(t.Context(), "1", "")
		first := h.expect(t, "[1]", true)

		early, cancelEarly := context.WithCancel(t.Context())
		late, cancelLate := context.WithCancel(t.Context())
		second, withdrawn, left := h.start(t.Context(), "2", "id"), h.start(early, "3", ""), h.start(late, "4", "")
		cancelEarly()
		if err := <-withdrawn; err == nil {
			t.Error("a call that was canceled succeeded")
		}
		first.answer <- nil
		shared := h.expect(t, "[2,4]", false)
		cancelLate()
		if err := <-left; err == nil {
			t.Error("a call that was canceled in flight succeeded")
		}
		shared.answer <- refused
		if a, b := <-lone, <-second; a != nil || !errors.Is(b, refused) {
			t.Errorf("the calls got %v and %v", a, b)
		}

		synctest.Wait()
		h.start(t.Context(), "5", "")
		h.expect(t, "[5]", true).answer <- nil
	})
}

func TestAGatheringLeavesWhenItIsFullOrOverdue(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		h := newHeldJoiner(t)
		h.start(t.Context(), "0", "")
		stuck := h.expect(t, "[0]", true)

		h.start(t.Context(), "1", "same")
		h.start(t.Context(), "2", "same")
		h.expect(t, "[1]", false).answer <- nil
		h.start(t.Context(), "333333", "")
		h.start(t.Context(), "4", "")
		h.expect(t, "[2,333333]", false).answer <- nil
		time.Sleep(maxJoinWait)
		h.expect(t, "[4]", true).answer <- nil
		stuck.answer <- nil
	})
}

func TestACallThatHasEndedIsNotSentWhenThereIsRoomAgain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		h := newHeldJoiner(t)
		h.start(t.Context(), "0", "")
		stuck := h.expect(t, "[0]", true)
		h.room = make(chan struct{})

		ctx, cancel := context.WithCancel(t.Context())
		ended := h.start(ctx, "1", "")
		h.start(t.Context(), "2", "")
		time.Sleep(2 * maxJoinWait)
		cancel()
		if err := <-ended; err == nil {
			t.Error("a call that was canceled succeeded")
		}
		close(h.room)
		h.expect(t, "[2]", true).answer <- nil
		stuck.answer <- nil
	})
}
