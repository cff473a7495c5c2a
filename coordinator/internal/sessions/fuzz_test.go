package sessions

import (
	"bytes"
	"encoding/json"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/taskweir/taskweir/internal/codec"
	"github.com/taskweir/taskweir/internal/protocol"
	"github.com/taskweir/taskweir/internal/record"
)

const seedLease = "Zw.1/7/1 63 hb0000000 image.resize"

// FuzzSync checks that an accepted sync is within the protocol's bounds, and that
// written again, it means the same to the coordinator and to encoding/json.
func FuzzSync(f *testing.F) {
	for _, rest := range []string{
		`"outcomes":[{"lease":"L","result":{"a":[9007199254740993,"}"]}},{"lease":"L"}]`,
		`"outcomes":[{"lease":"L","error":{"code":"timeout","message":"\ud800"},"running":true},{"lease":"L","again":"1s"}]`,
		`"progress":[{"lease":"L","value":null}],"new":[]`,
		`"heartbeat":{"epoch":1,"types":["t"],"capacity":8,"holding":["L"],"floor":5,"idle":true}`,
		`"heartbeat":{"capacity":1025}`, `"outcomes":[{"lease":"L","result":[1}}]`, `"session":"a.>"`,
	} {
		f.Add([]byte(`{"version":1,"session":"s-1","worker":"w","seq":9,` + strings.ReplaceAll(rest, "L", seedLease) + `}`))
	}
	now := record.At(time.Unix(2e9, 0))
	f.Fuzz(func(t *testing.T, data []byte) {
		s, err := parseSync(data, now)
		if err != nil {
			return
		}
		if !json.Valid(data) || s.Session == "" || strings.ContainsAny(s.Session, ".*> \t\r\n") || len(s.reports) < len(s.Outcomes) {
			t.Fatalf("%q was accepted as %+v", data, s)
		}
		if beat := s.Heartbeat; beat != nil && (beat.Capacity < 0 || beat.Capacity > protocol.MaxCapacity || len(s.holding) != len(beat.Holding)) {
			t.Fatalf("%q was accepted with the heartbeat %+v", data, beat)
		}

		sent, err := codec.AppendSync(nil, &s.Sync)
		if err != nil {
			t.Fatalf("%q cannot be written again: %v", data, err)
		}
		again, err := parseSync(sent, now)
		if err != nil {
			t.Fatalf("%q was accepted, and %q is not: %v", data, sent, err)
		}
		if resent, _ := codec.AppendSync(nil, &again.Sync); !bytes.Equal(resent, sent) {
			t.Fatalf("%q came back as %q", sent, resent)
		}
		var want protocol.Sync
		if err := json.Unmarshal(sent, &want); err != nil || !reflect.DeepEqual(again.Sync, want) {
			t.Fatalf("%q reads as %+v, and encoding/json reads %+v, %v", sent, again.Sync, want, err)
		}
	})
}
