package store

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/taskweir/taskweir/broker"
	"github.com/taskweir/taskweir/broker/store/internal/layout"
)

// measureEvery is how often the servers' storage is measured, unless something shows that it has changed.
const measureEvery = time.Minute

// A plan is what one inspection works from.
type plan struct {
	// found holds the streams that exist.
	found    layout.Streams
	inUse    bool
	replicas int
	space    layout.Space
	// measured says that this inspection measures the servers' storage.
	measured bool
}

// servers is what is known of the NATS servers. An account cannot read their limits, so they are
// found out by requests that are sure to be refused, and whose refusals differ.
type servers struct {
	clustered  bool
	unreserved int64

	// These say when the above were found out.
	measuredAt time.Time
	reconnects uint64
	limits     jetstream.AccountLimits
}

func (m *mender) plan(ctx context.Context, account *jetstream.AccountInfo, found layout.Streams) (*plan, error) {
	p := &plan{found: found, inUse: m.inUse()}
	reconnects := m.store.js.Conn().Stats().Reconnects
	p.measured = !m.started || found[layout.Meta] == nil || reconnects != m.reconnects || time.Since(m.measuredAt) > measureEvery
	if p.measured {
		// A single server checks the size first. A cluster finds the other mistake first.
		code, err := m.refusalOfCreate(ctx, layout.Unlimited)
		if err != nil {
			return nil, explain("ask whether NATS is a cluster", err)
		}
		m.clustered, m.reconnects, m.measuredAt = code == codeInvalidConfig, reconnects, time.Time{}
	}
	p.replicas = m.chooseReplicas(account, found)
	limits, err := layout.AccountFor(account, p.replicas)
	if err != nil {
		return nil, err
	}
	p.measured = p.measured || limits.AccountLimits != m.limits
	p.space = layout.Space{
		Account: limits, MaxStorage: cmp.Or(m.cfg.MaxBytes, broker.DefaultMaxBytes), Unreserved: layout.Unlimited,
		Others: max(limits.Used-found.Bytes(layout.Roles...), 0),
	}
	return p, nil
}

// measure sets how much the servers can hold. On a cluster it needs the meta stream.
func (m *mender) measure(ctx context.Context, p *plan) error {
	if p.measured {
		size, err := m.largestSize(ctx, p)
		if err != nil {
			return err
		}
		for role, info := range p.found {
			if role != layout.Meta {
				size = min(size+max(info.Config.MaxBytes, 0), layout.Unlimited)
			}
		}
		m.unreserved, m.measuredAt, m.limits = size, time.Now(), p.space.Account.AccountLimits
	}
	p.space.Unreserved = m.unreserved
	return nil
}

// largestSize returns about the largest max_bytes that NATS would allow the meta stream.
func (m *mender) largestSize(ctx context.Context, p *plan) (int64, error) {
	fits, tooLarge := int64(0), p.space.Enough()
	if most := p.space.Account.StoreMaxStreamBytes; m.clustered && most > 0 {
		tooLarge = min(tooLarge, most) // a cluster refuses more without a look at its storage
	}
	for size := tooLarge; tooLarge-fits > max(fits/64, 64<<10); size = (fits + tooLarge) / 2 {
		code, err := m.refusalOfSize(ctx, p.found[layout.Meta].Config, size)
		switch {
		case err != nil:
			return 0, err
		case code == codeNoStorage:
			tooLarge = size
		case size == tooLarge:
			return layout.Unlimited, nil
		default:
			fits = size
		}
	}
	return fits, nil
}

// refusalOfSize asks for a meta stream of the given size, in a way that changes nothing. The
// refusal is codeNoStorage if that size would not fit.
func (m *mender) refusalOfSize(ctx context.Context, meta jetstream.StreamConfig, size int64) (jetstream.ErrorCode, error) {
	if !m.clustered {
		return m.refusalOfCreate(ctx, size)
	}
	meta.MaxBytes, meta.Placement = size, &jetstream.Placement{Tags: []string{"taskweir-measures-and-no-server-has-this-tag"}}
	_, err := m.store.js.UpdateStream(ctx, meta)
	return refusalIn(err)
}

func (m *mender) refusalOfCreate(ctx context.Context, size int64) (jetstream.ErrorCode, error) {
	_, err := m.store.js.CreateStream(ctx, jetstream.StreamConfig{Name: m.store.meta.name, MaxBytes: size, MaxAge: -1})
	return refusalIn(err)
}

func refusalIn(err error) (jetstream.ErrorCode, error) {
	if api, ok := errors.AsType[*jetstream.APIError](err); ok && api.ErrorCode != codeClusterUnavailable {
		return api.ErrorCode, nil
	}
	return 0, cmp.Or(err, errors.New("JetStream accepted settings that cannot be met"))
}

// publish hands the result of an inspection to the rest of the store.
func (m *mender) publish(p *plan) {
	m.store.room.known.Store(&capacity{p.space, maps.Clone(p.found)})
	usage := p.space.Usage(p.found)
	m.store.room.tight.Store(usage.Tight)
	if usage.Bound != "" && !m.said[usage.Bound] {
		m.said[usage.Bound] = true
		m.warnOnce(fmt.Sprintf("%s leaves too little room for --max-storage; new tasks are refused above %d bytes", usage.Bound, usage.Limit))
	}
}
