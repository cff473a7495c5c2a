package throttle

import (
	"embed"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/redis/go-redis/v9"

	"github.com/taskweir/taskweir/schema"
)

//go:embed lua
var luaFiles embed.FS

// A layout is one format of the state in Redis: its keys, its scripts, and how their requests are packed.
type layout struct {
	keyNames                             []string
	step, reset, inspect, explain, stats *redis.Script
	packStep                             func(Step) []byte
	packReset                            func(Reset) []byte
}

// Each script is the parts that it builds on, and then its own file.
var (
	readers = []string{"clock", "memory", "store", "head", "members", "scopes", "types", "crews", "waits", "lanes", "queues", "tickets", "leases"}
	writers = append(slices.Clip(readers), "limits", "sessions", "settle")

	format2 = &layout{
		keyNames: []string{"state", "tickets", "queues", "lanes", "types", "scopes", "rules", "index", "backlog", "scheduled", "alarms", "timers"},
		step:     script(2, writers, "select", "dispatch", "step"),
		reset:    script(2, writers, "reset"),
		inspect:  script(2, readers, "inspect"),
		explain:  script(2, readers, "explain"),
		stats:    script(2, readers, "stats"),
		packStep: packStep, packReset: packReset,
	}

	lockScript  = script(2, nil, "clock", "memory", "lock")
	checkScript = script(2, nil, "check")
)

// A part's locals are its own. It names in its heading what later parts may use.
var exportsLine = regexp.MustCompile(`(?m)^-- Exports +(.+)$`)

// script joins parts. A format has its own version of a part in a folder, where it differs from the newest.
func script(format int, base []string, more ...string) *redis.Script {
	var source strings.Builder
	fmt.Fprintf(&source, "local FORMAT, MAX_PROMOTED, MAX_GRANTED, MAX_MOVES, WOKEN_AT_ONCE = %d, %d, %d, %d, %d\n",
		format, maxPromoted, maxGranted, maxMoves, wokenAtOnce)
	fmt.Fprintf(&source, "local ROUND_LANES, CROWDED_TURN, FIRST_TURN, REAP_INTERVAL = %d, %d, %d, %d\n",
		roundLanes, crowdedTurn, int64(firstTurn), ReapInterval.Microseconds())
	fmt.Fprintf(&source, "local RATE_BUCKETS, MAX_RATE_RECOVERY, LEAST_LOADED, PACK = %d, %d, %d, %d\n",
		rateBuckets, MaxRateRecovery.Microseconds(), LeastLoaded, Pack)
	for _, part := range slices.Concat(base, more) {
		text, err := luaFiles.ReadFile(fmt.Sprintf("lua/format%d/%s.lua", format, part))
		if err != nil {
			text, err = luaFiles.ReadFile("lua/" + part + ".lua")
		}
		if err != nil {
			panic(err) // The files are compiled in.
		}
		for _, exports := range exportsLine.FindAllSubmatch(text, -1) {
			fmt.Fprintf(&source, "local %s\n", exports[1])
		}
		fmt.Fprintf(&source, "do\n%send\n", text)
	}
	return redis.NewScript(source.String())
}

// A keyspace is a layout in one namespace.
type keyspace struct {
	*layout
	// stateKeys are the KEYS that store.lua describes. allKeys adds those that only other formats have.
	stateKeys, allKeys []string
}

func (l *layout) in(ns schema.Namespace) *keyspace {
	all := slices.Clone(l.keyNames)
	for _, name := range slices.Concat(format1.keyNames, format2.keyNames) {
		if !slices.Contains(all, name) {
			all = append(all, name)
		}
	}
	all = keys(ns, all...)
	return &keyspace{layout: l, stateKeys: all[:len(l.keyNames)], allKeys: all}
}

// lockKeys returns the KEYS of lock.lua.
func lockKeys(ns schema.Namespace) []string { return keys(ns, "claims", "claim-expiries") }

// keys puts the namespace in a hash tag, so that a Cluster keeps them on one node.
func keys(ns schema.Namespace, names ...string) []string {
	for i, name := range names {
		names[i] = "taskweir:{" + ns.String() + "}:" + name
	}
	return names
}
