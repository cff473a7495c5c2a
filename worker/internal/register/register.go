// Package register holds what a worker is told about a handler, so that package flow can
// tell it too.
package register

import "github.com/taskweir/taskweir/worker/internal/hosts"

// Options describes a handler.
type Options struct {
	// Host is set if the handler runs in hosts.
	Host *hosts.Spec
	// Steps names the steps of a handler that is a flow.
	Steps []string
}
