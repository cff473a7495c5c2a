// Package script holds the args with which the load tells a handler what to do.
package script

import "time"

const (
	// FlowType is the one type of the suite that is a flow.
	FlowType = "flow"
	// HostedType is the one that runs in hosts.
	HostedType = "hosted"
	// Scratch is the namespace in which tasks may vanish. Its types start with its name.
	Scratch = "scratch"
)

// BriskType has a session of its own in each worker process, as long handlers would keep it from getting standbys.
const BriskType = "brisk"

// A Script is the args of every task of the suite. Its result is a string that
// names the run of the handler.
type Script struct {
	// Work is how long each attempt takes, unless it is stopped.
	Work time.Duration `json:"work,omitzero"`
	// Failures is the number of attempts that fail before one completes.
	Failures int `json:"failures,omitzero"`
	// Crash makes an attempt fail by ending its process. It is for hosts.
	Crash bool `json:"crash,omitzero"`
	// Padding only makes the args large.
	Padding string `json:"padding,omitzero"`
}
