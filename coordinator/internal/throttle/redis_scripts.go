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

//go:embed lua/*.lua
var luaFiles embed.FS

// Each script is the parts that it builds on, and then its own file.
var (
	readers = []string{"clock", "memory", "store", "head", "members", "rate", "kinds", "keys", "holds", "lanes", "tickets", "leases"}
	writers = append(slices.Clip(readers), "limits", "sessions")

	stepScript    = script(writers, "cursor", "select", "dispatch", "step")
	resetScript   = script(writers, "reset")
	inspectScript = script(readers, "inspect")
	explainScript = script(readers, "explain")
	statsScript   = script(readers, "stats")
	lockScript    = script(nil, "clock", "memory", "lock")
	checkScript   = script(nil, "check")
)

// A part's locals are its own. It names in its heading what later parts may use.
var exportsLine = regexp.MustCompile(`(?m)^-- Exports +(.+)$`)

func script(base []string, more ...string) *redis.Script {
	var source strings.Builder
	fmt.Fprintf(&source, "local MAX_PROMOTED, MAX_GRANTED, ROUND_LANES, CROWDED_TURN, FIRST_TURN, REAP_INTERVAL = %d, %d, %d, %d, %d, %d\n",
		maxPromoted, maxGranted, roundLanes, crowdedTurn, int64(firstTurn), ReapInterval.Microseconds())
	fmt.Fprintf(&source, "local RATE_BUCKETS, MAX_RATE_RECOVERY, LEAST_LOADED, PACK = %d, %d, %d, %d\n",
		rateBuckets, MaxRateRecovery.Microseconds(), LeastLoaded, Pack)
	for _, part := range slices.Concat(base, more) {
		text, err := luaFiles.ReadFile("lua/" + part + ".lua")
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

// stateKeys returns the KEYS that store.lua describes.
func stateKeys(ns schema.Namespace) []string {
	return keys(ns, "state", "tickets", "index", "queue", "scheduled", "alarms", "types", "keys", "rotas", "open", "refills")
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
