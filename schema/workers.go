package schema

import "time"

// A WorkersRequest asks for one page of the living workers.
type WorkersRequest struct {
	// Cursor is that of the previous page.
	Cursor string `json:"cursor,omitzero"`
}

// A WorkersReply is one page of workers.
type WorkersReply struct {
	Workers []Worker `json:"workers"`
	// Cursor is empty on the last page.
	Cursor string `json:"cursor,omitzero"`
}

// A Worker describes a living worker.
type Worker struct {
	Name   string            `json:"name"`
	Types  []string          `json:"types"`
	Labels map[string]string `json:"labels"`
	// Priority is higher for workers that are filled first.
	Priority int `json:"priority"`
	// Running counts the slots in use, of Capacity. A draining worker has no capacity.
	Running  int `json:"running"`
	Capacity int `json:"capacity"`
	// Warm lists what the worker can start without a set-up, because a host has loaded it.
	Warm []Warm `json:"warm,omitzero"`
	// SeenAt is the time of its last heartbeat.
	SeenAt time.Time `json:"seen_at"`
}

// Warm names the tasks of a type with one environment, or with none of their own.
type Warm struct {
	Type string `json:"type"`
	Env  string `json:"env,omitzero"`
}
