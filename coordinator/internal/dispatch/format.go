package dispatch

import (
	"context"
	"errors"
	"strconv"

	"github.com/nats-io/nats.go"
)

// formatHeader is on the messages between replicas. It names the newest storage format that the
// sender agrees to. The first release does not send it.
const formatHeader = "Taskweir-Format"

func formatOf(msg *nats.Msg) int {
	format, err := strconv.Atoi(msg.Header.Get(formatHeader))
	if err != nil {
		return 1
	}
	return format
}

func (d *Dispatcher) peerMessage(subject, text string) *nats.Msg {
	return &nats.Msg{Subject: subject, Data: []byte(text), Header: nats.Header{formatHeader: {strconv.Itoa(d.store.NewestFormat())}}}
}

// AgreedFormat returns the newest storage format that all running replicas agree to. A replica that
// is connected and does not answer agrees to no change.
func (d *Dispatcher) AgreedFormat(ctx context.Context) (int, error) {
	doc, err := d.readControl(ctx)
	if err != nil {
		return 0, err
	}
	ctx, cancel := context.WithTimeout(ctx, peerTimeout)
	defer cancel()
	agreed := d.store.NewestFormat()
	for _, id := range doc.Value.Replicas {
		answer, err := d.endpoint.Conn.RequestMsgWithContext(ctx, d.peerMessage(d.endpoint.ReplicaSubject(id, "peer"), d.endpoint.ID))
		switch {
		case err == nil:
			agreed = min(agreed, formatOf(answer))
		case !errors.Is(err, nats.ErrNoResponders):
			return d.store.Format(), nil
		}
	}
	return agreed, nil
}

// FollowFormat moves the throttle to the storage format that is in force, if it has another.
func (d *Dispatcher) FollowFormat() {
	if d.useFormat(d.store.Format()) {
		d.stepAlarm.Within(0) // the step finds the state stale, unless another replica has rebuilt it
	}
}

// useFormat reports whether the format is a newer one.
func (d *Dispatcher) useFormat(format int) bool {
	d.format.mu.Lock()
	defer d.format.mu.Unlock()
	if format <= d.format.inUse {
		return false
	}
	d.format.inUse = format
	d.throttle.UseFormat(format)
	return true
}
