package upkeep

import (
	"errors"

	"github.com/nats-io/nats.go"
)

// laterSubscriptions is how many subscriptions a coordinator makes after it has started: for the
// intake's consumer and the one that replaces it, and to refuse submissions.
const laterSubscriptions = 3

// CheckSubscriptions returns an error if NATS has refused a subscription of nc, or would refuse those
// that a coordinator makes later. NATS only drops what is over its limit, so requests would go
// unanswered. spare is a subject that nothing is sent to.
func CheckSubscriptions(nc *nats.Conn, spare string) error {
	for range laterSubscriptions {
		sub, err := nc.SubscribeSync(spare)
		if err != nil {
			return err
		}
		defer func() { _ = sub.Unsubscribe() }() // it fails only on a closed connection
	}
	err := nc.Flush()
	if errors.Is(nc.LastError(), nats.ErrMaxSubscriptionsExceeded) {
		return errors.New("the max_subscriptions of NATS is too low for a coordinator; allow it 64")
	}
	return err
}
