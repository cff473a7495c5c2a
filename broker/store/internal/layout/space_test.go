package layout

import (
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/nats-io/nats.go/jetstream"
)

func tier(quota int64, stored uint64) jetstream.Tier {
	return jetstream.Tier{Store: stored, Limits: jetstream.AccountLimits{MaxStore: quota}}
}

func TestAQuotaIsCountedForOneReplica(t *testing.T) {
	t.Parallel()
	tiered := &jetstream.AccountInfo{Tiers: map[string]jetstream.Tier{"R1": tier(100, 10), "R3": tier(90, 30), "R5": tier(0, 0)}}
	for _, c := range []struct {
		info        *jetstream.AccountInfo
		replicas    int
		quota, used int64
		refusal     string
	}{
		{info: &jetstream.AccountInfo{Tier: tier(-1, 30)}, replicas: 3, quota: Unlimited, used: 10},
		{info: &jetstream.AccountInfo{Tier: tier(90, 30)}, replicas: 3, quota: 30, used: 10},
		{info: tiered, replicas: 1, quota: 100, used: 10},
		{info: tiered, replicas: 3, quota: 90, used: 10},
		{info: tiered, replicas: 2, refusal: "no tier R2, only [R1 R3 R5]"},
		{info: tiered, replicas: 5, refusal: "max_file is 0"},
	} {
		got, err := AccountFor(c.info, c.replicas)
		if (err == nil) != (c.refusal == "") || err != nil && !strings.Contains(err.Error(), c.refusal) {
			t.Errorf("%d replicas: got the error %v, want %q", c.replicas, err, c.refusal)
		}
		if got.Quota != c.quota || got.Used != c.used {
			t.Errorf("%d replicas: %d of %d bytes are used, want %d of %d", c.replicas, got.Used, got.Quota, c.used, c.quota)
		}
	}
}

func TestTheStreamsFitWhereverTheyAreNotRefused(t *testing.T) {
	t.Parallel()
	random := rand.New(rand.NewPCG(13, 1))
	size := func() int64 { return 1<<20 + random.Int64N(1<<(20+random.IntN(20))) }
	accepted := 0
	for range 2000 {
		space := Space{MaxStorage: size(), Unreserved: size(), Account: Account{Quota: size()}}
		space.Account.MaxBytesRequired, space.Account.StoreMaxStreamBytes = random.IntN(2) == 0, size()
		if space.Check() != nil {
			continue
		}
		accepted++
		var total int64
		for _, role := range Roles {
			size := space.Size(role)
			total += size
			if size > space.Account.StoreMaxStreamBytes || size < MinStream && (size != 0 || space.Account.MaxBytesRequired) {
				t.Fatalf("%+v gives the %s %d bytes", space, role, size)
			}
		}
		if room, _ := space.Room(); total > room {
			t.Fatalf("%+v reserves %d of %d bytes", space, total, room)
		}
	}
	if accepted < 500 {
		t.Errorf("only %d cases were accepted", accepted)
	}
}
