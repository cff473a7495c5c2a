package httpapi

import (
	"net/http"

	"github.com/taskweir/taskweir/cmd/taskweir/internal/dashboard"
	"github.com/taskweir/taskweir/schema"
)

// forwarded lists the operations that are the same over HTTP as over NATS.
var forwarded = []schema.Operation{
	schema.OpRun, schema.OpGet, schema.OpCancel, schema.OpRetry, schema.OpResume, schema.OpDelete,
	schema.OpList, schema.OpBulk, schema.OpJob, schema.OpGraph, schema.OpHistory,
	schema.OpStats, schema.OpLimits, schema.OpGetLimits, schema.OpWorkers,
	schema.OpSetSchedule, schema.OpSchedules, schema.OpPauseSchedule, schema.OpUnpauseSchedule, schema.OpDeleteSchedule,
}

// endpoints returns what openapi.json describes, by pattern.
func (a api) endpoints() map[string]http.HandlerFunc {
	routes := map[string]http.HandlerFunc{
		"POST /v1/tasks":        a.submit,
		"POST /v1/watch":        a.watch,
		"GET /v1/tasks":         a.read(schema.OpList, "type", "state", "job", "limit", "cursor"),
		"GET /v1/tasks/{id...}": a.read(schema.OpGet, "wait", "details"),
		"GET /v1/stats":         a.read(schema.OpStats),
		"GET /v1/limits":        a.read(schema.OpGetLimits),
		"GET /v1/workers":       a.read(schema.OpWorkers, "cursor"),
		"GET /v1/schedules":     a.read(schema.OpSchedules, "cursor"),
	}
	for _, op := range forwarded {
		routes["POST /v1/"+string(op)] = a.post(op)
	}
	return routes
}

// files returns the routes that serve what is built into the binary.
func files() map[string]http.Handler {
	schemas, page := http.FileServerFS(schema.Files()), dashboard.Handler()
	return map[string]http.Handler{
		"GET /openapi.json":     schemas,
		"GET /json/{file}":      schemas,
		"GET /{$}":              page,
		"GET /static/{file...}": page,
	}
}
