package layout

import (
	"time"

	"github.com/nats-io/nats.go/jetstream"
)

const (
	// ConsumerName names the consumer through which all coordinators read the intake.
	ConsumerName = "coordinators"
	// AckWait is how long JetStream waits for a silent coordinator before it redelivers a submission.
	AckWait = 3 * time.Second
	// maxAckPending is how many submissions all coordinators together work on, if NATS allows as many.
	maxAckPending = 4096
)

// Consumer returns the settings of the intake's consumer.
func Consumer() jetstream.ConsumerConfig {
	return jetstream.ConsumerConfig{Durable: ConsumerName, AckPolicy: jetstream.AckExplicitPolicy, AckWait: AckWait, MaxAckPending: maxAckPending}
}

// ConsumerChanges returns the settings of found that would lose submissions or hold them up.
func ConsumerChanges(found jetstream.ConsumerConfig) (changes Changes) {
	want := Consumer()
	reset(&changes, "ack_policy", &found.AckPolicy, want.AckPolicy)
	reset(&changes, "ack_wait", &found.AckWait, want.AckWait)
	resetLimit(&changes, "max_deliver", &found.MaxDeliver, 0)
	reset(&changes, "backoff", &found.BackOff, nil)
	reset(&changes, "filter_subject", &found.FilterSubject, "")
	reset(&changes, "filter_subjects", &found.FilterSubjects, nil)
	reset(&changes, "headers_only", &found.HeadersOnly, false)
	reset(&changes, "max_expires", &found.MaxRequestExpires, 0)
	reset(&changes, "max_bytes", &found.MaxRequestMaxBytes, 0)
	reset(&changes, "inactive_threshold", &found.InactiveThreshold, 0)
	reset(&changes, "priority_groups", &found.PriorityGroups, nil)
	reset(&changes, "deliver_subject", &found.DeliverSubject, "")
	return changes
}
