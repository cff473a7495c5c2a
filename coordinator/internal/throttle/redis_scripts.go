package throttle

import (
	"cmp"
	"embed"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"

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

	keyNames2 = []string{"state", "tickets", "queues", "lanes", "types", "scopes", "rules", "index", "backlog", "scheduled", "alarms", "timers"}
)

// Joining the scripts takes milliseconds, which most commands need not spend.
var format2 = sync.OnceValue(func() *layout {
	return &layout{
		keyNames: keyNames2,
		step:     script(2, writers, "select", "dispatch", "standby", "step"),
		reset:    script(2, writers, "reset"),
		inspect:  script(2, readers, "inspect"),
		explain:  script(2, readers, "explain"),
		stats:    script(2, readers, "stats"),
		packStep: packStep, packReset: packReset,
	}
})

var (
	lockScript  = script(2, nil, "clock", "memory", "lock")
	checkScript = script(2, nil, "check")
)

var (
	// A part's locals are its own. It names in its heading what later parts may use.
	exportsLine = regexp.MustCompile(`(?m)^-- Exports +(.+)$`)
	// A constant is a name in capitals that a line of its own sets to a literal.
	constantLine = regexp.MustCompile(`(?m)^([A-Z_]+) = (\d+|'[\w+]+')( --.*)?$`)
	capitals     = regexp.MustCompile(`\b[A-Z_]{2,}\b`)
)

// script joins parts. It writes constants out where they are used, as Lua allows only 200 locals.
func script(format int, base []string, more ...string) *redis.Script {
	constants := map[string]string{}
	for name, value := range map[string]int64{
		"FORMAT": int64(format), "MAX_PROMOTED": maxPromoted, "MAX_GRANTED": maxGranted, "MAX_MOVES": maxMoves,
		"WOKEN_AT_ONCE": wokenAtOnce, "ROUND_LANES": roundLanes, "CROWDED_TURN": crowdedTurn, "FIRST_TURN": firstTurn,
		"REAP_INTERVAL": ReapInterval.Microseconds(), "RATE_BUCKETS": rateBuckets, "MAX_RATE_RECOVERY": MaxRateRecovery.Microseconds(),
		"LEAST_LOADED": int64(LeastLoaded), "PACK": int64(Pack), "MIN_STANDBY_SLOTS": minStandbySlots,
	} {
		constants[name] = strconv.FormatInt(value, 10)
	}
	var source strings.Builder
	for _, part := range slices.Concat(base, more) {
		text := readPart(format, part)
		for _, line := range constantLine.FindAllStringSubmatch(text, -1) {
			constants[line[1]] = line[2]
		}
		for _, line := range exportsLine.FindAllStringSubmatch(text, -1) {
			for name := range strings.SplitSeq(line[1], ", ") {
				if constants[name] == "" {
					fmt.Fprintf(&source, "local %s\n", name)
				}
			}
		}
		fmt.Fprintf(&source, "do\n%send\n", constantLine.ReplaceAllString(text, ""))
	}
	return redis.NewScript(capitals.ReplaceAllStringFunc(source.String(), func(name string) string { return cmp.Or(constants[name], name) }))
}

// readPart returns a format's own version of a part, if it has one, and else the newest.
func readPart(format int, part string) string {
	text, err := luaFiles.ReadFile(fmt.Sprintf("lua/format%d/%s.lua", format, part))
	if err != nil {
		text, err = luaFiles.ReadFile("lua/" + part + ".lua")
	}
	if err != nil {
		panic(err) // The files are compiled in.
	}
	return string(text)
}

// A keyspace is a layout in one namespace.
type keyspace struct {
	*layout
	// stateKeys are the KEYS that store.lua describes. allKeys adds those that only other formats have.
	stateKeys, allKeys []string
}

func (l *layout) in(ns schema.Namespace) *keyspace {
	all := slices.Clone(l.keyNames)
	for _, name := range slices.Concat(keyNames1, keyNames2) {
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
