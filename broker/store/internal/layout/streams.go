// Package layout says what should exist in JetStream: which streams, with which settings, and how
// large under the limits of an account and its servers. It does no I/O.
package layout

import (
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/taskweir/taskweir/internal/bundle"
	"github.com/taskweir/taskweir/internal/loop"
	"github.com/taskweir/taskweir/internal/record"
	"github.com/taskweir/taskweir/schema"
)

// A Role is what a stream is for.
type Role string

// The roles of a namespace's streams.
const (
	Meta    Role = "meta"
	Records Role = "records"
	Blobs   Role = "blobs"
	Tags    Role = "tags"
	Intake  Role = "intake"
	Bundles Role = "bundles"
)

// Roles lists the streams in the order in which they are made. The intake follows all that tasks
// need: once it exists, clients are told that their tasks are safe. Bundles get the room that is left.
var Roles = []Role{Meta, Records, Blobs, Tags, Intake, Bundles}

// Loss says what is gone when a stream has lost its messages.
func (r Role) Loss() string {
	return map[Role]string{
		Meta:    "all schedules, and the sessions of workers, whose running tasks start again",
		Records: "all stored tasks and their results",
		Blobs:   "large args and results; tasks that need them fail",
		Tags:    "the lists of each job's tasks; earlier tasks still run, but are not found by their job",
		Intake:  "the submissions that were not yet admitted",
		Bundles: "all bundles; upload them again",
	}[r]
}

const (
	// MaxSubmission is the size limit of a message of submissions, whatever the server's max_payload.
	MaxSubmission = 1 << 20

	formatKey = "taskweir.format"
	// idKey tells a stream from an earlier one of the same name.
	idKey = "taskweir.id"
)

// Stream returns the settings that a stream must have. Its size and its replicas are left open.
func Stream(ns schema.Namespace, role Role) jetstream.StreamConfig {
	config := jetstream.StreamConfig{Name: ns.String() + "~" + strings.ToUpper(string(role)), Subjects: []string{Prefix(ns, role) + ">"}}
	switch role {
	case Meta:
		config.MaxMsgsPerSubject = 1
	case Records:
		config.MaxMsgsPerSubject, config.AllowDirect = 1, true
	case Blobs:
	case Tags:
		config.AllowDirect = true
	case Intake:
		config.Subjects, config.MaxMsgSize = []string{ns.Submit()}, MaxSubmission
		config.Retention, config.Discard = jetstream.WorkQueuePolicy, jetstream.DiscardNew
	case Bundles:
		config = bundle.Stream(ns)
	}
	return config
}

// Prefix returns what the subjects of a stream start with.
func Prefix(ns schema.Namespace, role Role) string {
	return ns.String() + ".store." + string(role) + "."
}

// Metadata returns the metadata of a new stream.
func Metadata(id string, format int) map[string]string {
	return map[string]string{formatKey: strconv.Itoa(format), idKey: id}
}

// FormatOf returns the storage format of a stream, or zero if it has none.
func FormatOf(config jetstream.StreamConfig) int {
	format, _ := strconv.Atoi(config.Metadata[formatKey])
	return format
}

// WithFormat returns the settings of a stream with another storage format.
func WithFormat(config jetstream.StreamConfig, format int) jetstream.StreamConfig {
	config.Metadata = maps.Clone(config.Metadata)
	config.Metadata[formatKey] = strconv.Itoa(format)
	return config
}

// Same reports whether two looks at a name saw one stream, and not a stream and its successor.
func Same(before, after *jetstream.StreamInfo) bool {
	id := before.Config.Metadata[idKey]
	if id == "" && !before.Created.Equal(after.Created) && after.State.LastSeq < before.State.LastSeq {
		return false // both were made by a release that gives no ids
	}
	return id == after.Config.Metadata[idKey]
}

// Check returns an error if a stream cannot be used, and no update can change that.
func Check(found jetstream.StreamConfig) error {
	refuse := func(code, why string) error {
		return &loop.Cause{Code: code, Message: "the stream " + found.Name + " " + why}
	}
	format := FormatOf(found)
	switch {
	case format == 0:
		return refuse("stream_foreign", "exists, and Taskweir did not make it; choose another namespace")
	case format > record.Format:
		return refuse("stream_format", fmt.Sprintf(
			"has storage format %d, and this version of Taskweir reads up to format %d; upgrade Taskweir", format, record.Format))
	case found.Sealed:
		return refuse("stream_sealed", "is sealed, which cannot be undone; if you delete it, an empty one is made")
	}
	return nil
}

// Repair returns found without the settings that would lose messages or stop work, and the names
// of those settings. The operator's other choices stay, such as a size, compression or placement.
func Repair(ns schema.Namespace, role Role, found jetstream.StreamConfig) (jetstream.StreamConfig, Changes) {
	want := Stream(ns, role)
	var changes Changes
	closed := role == Intake && slices.Equal(found.Subjects, []string{Prefix(ns, Intake) + "closed"})
	if !closed {
		reset(&changes, "subjects", &found.Subjects, want.Subjects)
	}
	reset(&changes, "retention", &found.Retention, want.Retention)
	reset(&changes, "max_age", &found.MaxAge, 0)
	resetLimit(&changes, "max_msgs", &found.MaxMsgs, 0)
	resetLimit(&changes, "max_msgs_per_subject", &found.MaxMsgsPerSubject, want.MaxMsgsPerSubject)
	resetLimit(&changes, "max_msg_size", &found.MaxMsgSize, want.MaxMsgSize)
	reset(&changes, "discard_new_per_subject", &found.DiscardNewPerSubject, false)
	reset(&changes, "no_ack", &found.NoAck, false)
	reset(&changes, "subject_transform", &found.SubjectTransform, nil)
	reset(&changes, "sources", &found.Sources, nil)
	reset(&changes, "consumer_limits.inactive_threshold", &found.ConsumerLimits.InactiveThreshold, 0)
	reset(&changes, "allow_direct", &found.AllowDirect, found.AllowDirect || want.AllowDirect)
	reset(&changes, "allow_rollup_hdrs", &found.AllowRollup, found.AllowRollup || want.AllowRollup && !found.DenyPurge)
	if found.MaxBytes > 0 { // a full stream must refuse a message, not drop an older one
		reset(&changes, "discard", &found.Discard, jetstream.DiscardNew)
	}
	return found, changes
}

// Changes lists settings by the names that NATS gives them.
type Changes []string

func (c Changes) String() string { return strings.Join(c, ", ") }

func reset[T any](changes *Changes, name string, setting *T, want T) {
	if !reflect.DeepEqual(*setting, want) {
		*setting = want
		*changes = append(*changes, name)
	}
}

// resetLimit is reset for a limit, where both 0 and -1 mean that there is none.
func resetLimit[T int | int32 | int64](changes *Changes, name string, setting *T, want T) {
	if max(*setting, 0) != want {
		reset(changes, name, setting, want)
	}
}
