//go:build unix

package faults

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/taskweir/taskweir/schema"
	"github.com/taskweir/taskweir/test/faults/history"
	"github.com/taskweir/taskweir/test/faults/script"
)

// A namespace has its own coordinators and load. The two share the servers, the workers'
// processes and the faults.
type namespace string

const (
	// mainNamespace keeps all its tasks, so that each can be audited at the end.
	mainNamespace namespace = "taskweir"
	// scratchNamespace keeps finished tasks only for scratchKeep, and loses streams.
	scratchNamespace namespace = script.Scratch

	scratchKeep = time.Second
)

var namespaces = []namespace{mainNamespace, scratchNamespace}

func (ns namespace) name() schema.Namespace { return schema.Namespace(ns) }

func (ns namespace) stream(role string) string { return string(ns) + "~" + role }

func (ns namespace) kinds() []kind {
	return slices.DeleteFunc(slices.Clone(kinds), func(k kind) bool {
		return strings.HasPrefix(k.name, script.Scratch) != (ns == scratchNamespace)
	})
}

// limits returns the limits by type, and the global one under "".
func (ns namespace) limits() map[string]int {
	byType := map[string]int{}
	if ns == mainNamespace {
		byType[""] = *limitFlag
	}
	for _, k := range ns.kinds() {
		if k.limit > 0 {
			byType[k.name] = k.limit
		}
	}
	return byType
}

// flags returns the settings of the namespace's coordinators.
func (ns namespace) flags() []string {
	flags := []string{"--namespace", string(ns), "--keep-completed", "1000000000", "--keep-failed", "1000000000"}
	if ns == scratchNamespace {
		flags = append(flags, "--keep-completed-for", scratchKeep.String(), "--keep-failed-for", scratchKeep.String())
	}
	for typ, limit := range ns.limits() {
		if typ == "" {
			flags = append(flags, "--max-running", fmt.Sprint(limit))
		} else {
			flags = append(flags, "--max-running-type", fmt.Sprint(typ, "=", limit))
		}
	}
	for _, k := range ns.kinds() {
		if k.perKey > 0 {
			flags = append(flags, "--max-running-per-key", fmt.Sprint(k.name, "=", k.perKey))
		}
	}
	return flags
}

// logIn returns the part of a log that is about the namespace.
func (ns namespace) logIn(log *history.Log) *history.Log {
	if ns == scratchNamespace {
		return log.Scratch()
	}
	return log
}

// logSettings tells the checker what flags tells the coordinators.
func (ns namespace) logSettings(log *history.Log) {
	log = ns.logIn(log)
	if ns == scratchNamespace {
		log.Add(history.Event{Kind: history.Keep, Length: scratchKeep})
	}
	for typ, limit := range ns.limits() {
		log.Add(history.Event{Kind: history.Limit, Type: typ, Count: limit})
	}
	for _, k := range ns.kinds() {
		if k.perKey > 0 {
			log.Add(history.Event{Kind: history.KeyLimit, Type: k.name, Count: k.perKey})
		}
	}
}
