package store_test

import (
	"bufio"
	"errors"
	"fmt"
	"net"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/taskweir/taskweir/broker"
	"github.com/taskweir/taskweir/broker/store"
	"github.com/taskweir/taskweir/internal/record"
	"github.com/taskweir/taskweir/internal/testbed"
)

// atOnce runs n calls together, and fails the test if any of them fails.
func (r *rig) atOnce(n int, call func(i int) error) {
	r.Helper()
	var calls sync.WaitGroup
	errs := make([]error, n)
	for i := range n {
		calls.Go(func() { errs[i] = call(i) })
	}
	calls.Wait()
	r.must(errors.Join(errs...))
}

func TestSeveralStoresSetUpAtOnce(t *testing.T) {
	r := newRig(t)
	stores := make([]*store.Store, 6)
	r.atOnce(len(stores), func(i int) (err error) {
		if stores[i], err = r.tryOpen(namespace, time.Now); err != nil {
			return err
		}
		return stores[i].Submit(r.Context(), nil, []byte("{}"))
	})
	equal(t, "submissions", r.messagesIn("INTAKE"), 6)
	created := r.create(stores[0], task("a", "1"))
	for _, s := range stores {
		equal(t, "record", r.read(s, created...), created)
	}
}

func TestRecordsOutliveTheServerAndStayInTheirNamespace(t *testing.T) {
	r := newRig(t)
	created := r.create(r.open(), task("a.> *", "1"))
	r.server.Stop()
	r.server.Start()
	equal(t, "record", r.read(r.open(), created...), created)

	other, err := r.tryOpen("other", time.Now)
	r.must(err)
	equal(t, "record in another namespace", r.read(other, created...)[0], nil)
}

func TestANewerFormatIsRefusedByName(t *testing.T) {
	r := newRig(t)
	r.open()
	config, newer := r.stream("RECORDS").CachedInfo().Config, strconv.Itoa(record.Format+1)
	config.Metadata["taskweir.format"] = newer
	_, err := r.js.UpdateStream(t.Context(), config)
	r.must(err)
	_, err = r.tryOpen(namespace, time.Now)
	wantError(t, err, "storage format "+newer)
}

func TestAStrangersStreamIsLeftAlone(t *testing.T) {
	r := newRig(t)
	_, err := r.js.CreateStream(t.Context(), jetstream.StreamConfig{Name: "test~RECORDS", Subjects: []string{"theirs"}})
	r.must(err)
	_, err = r.tryOpen(namespace, time.Now)
	wantError(t, err, "Taskweir did not make it")
	equal(t, "subjects", r.stream("RECORDS").CachedInfo().Config.Subjects, []string{"theirs"})
}

// greeter returns the URL of a server that only introduces itself to one client.
func greeter(t *testing.T, version string, maxPayload int) string {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	equal(t, "listening", err, nil)
	var serving sync.WaitGroup
	t.Cleanup(func() {
		listener.Close()
		serving.Wait()
	})
	serving.Go(func() {
		conn, err := listener.Accept()
		if err != nil {
			return
		}
		defer conn.Close()
		fmt.Fprintf(conn, "INFO {\"version\":%q,\"max_payload\":%d}\r\n", version, maxPayload)
		for lines := bufio.NewScanner(conn); lines.Scan(); {
			if lines.Text() == "PING" {
				fmt.Fprint(conn, "PONG\r\n")
			}
		}
	})
	return "nats://" + listener.Addr().String()
}

func TestAnUnfitServerIsRefusedByName(t *testing.T) {
	t.Parallel()
	for cause, url := range map[string]string{
		"version 2.10.29, and Taskweir needs 2.11": greeter(t, "2.10.29", 1<<20),
		"version 2.9.0":              greeter(t, "2.9.0", 1<<20),
		"version 1.12.0":             greeter(t, "1.12.0", 1<<20),
		"max_payload is 65536 bytes": greeter(t, "3.0.0-beta", 64<<10),
	} {
		_, err := store.Open(t.Context(), testbed.Connect(t, url), namespace, broker.Config{}, time.Now, nil)
		wantError(t, err, cause)
	}
}

func TestTheClockIsCorrected(t *testing.T) {
	r := newRig(t)
	for _, skew := range []time.Duration{-time.Hour, 0, time.Hour} {
		// The correction is as exact as the request that made it was quick.
		start := time.Now()
		s, err := r.tryOpen(namespace, func() time.Time { return time.Now().Add(skew) })
		r.must(err)
		now := s.Now().UTC()
		if off, doubt := time.Since(now).Abs(), time.Since(start); off > doubt {
			t.Errorf("a clock that is off by %v is still off by %v", skew, off)
		}
	}
}

func TestTheClockIsCorrectedAfterAJump(t *testing.T) {
	r := newRig(t)
	var skew time.Duration
	s, err := r.tryOpen(namespace, func() time.Time { return time.Now().Add(skew) })
	r.must(err)
	skew = 24 * time.Hour
	start := time.Now()
	_, _, err = s.Revisions(t.Context())
	r.must(err)
	if off, doubt := time.Since(s.Now().UTC()).Abs(), time.Since(start); off > doubt {
		t.Errorf("the clock is off by %v", off)
	}
}
