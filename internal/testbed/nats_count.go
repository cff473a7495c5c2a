package testbed

import (
	"testing"

	"github.com/nats-io/nats.go"
)

// CountMessages starts to count the messages on a subject. The function that it returns stops, and
// gives the count of all that the server had passed on by then.
func CountMessages(t testing.TB, nc *nats.Conn, subject string) (stop func() int) {
	t.Helper()
	check := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatalf("count the messages on %s: %v", subject, err)
		}
	}
	sub, err := nc.SubscribeSync(subject)
	check(err)
	check(nc.FlushTimeout(Patience))
	return func() int {
		t.Helper()
		check(nc.FlushTimeout(Patience))
		count, _, err := sub.Pending()
		check(err)
		check(sub.Unsubscribe())
		return count
	}
}
