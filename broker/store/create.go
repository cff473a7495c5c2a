package store

import (
	"cmp"
	"context"
	"crypto/rand"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/taskweir/taskweir/broker/store/internal/layout"
)

// create makes a stream that is missing.
func (m *mender) create(ctx context.Context, role layout.Role, p *plan) (err error) {
	if role == layout.Bundles && m.streams[role] == nil && !p.measured {
		return nil // it had no room before, and nothing has changed
	}
	if err := p.space.Check(); err != nil && !p.inUse {
		return err
	}
	config := layout.Stream(m.store.namespace, role)
	config.Replicas, config.Metadata, config.MaxBytes = p.replicas, layout.Metadata(rand.Text(), cmp.Or(m.store.Format(), m.store.NewestFormat())), p.space.Size(role)
	if role == layout.Meta { // it grows once the servers are measured
		config.MaxBytes = min(config.MaxBytes, layout.MinStream)
	}
	if config.MaxBytes > 0 {
		config.Discard = jetstream.DiscardNew
	}
	if p.inUse && role != layout.Bundles {
		config.FirstSeq, err = m.firstNumber(ctx, role, p)
		if err != nil {
			return err
		}
	}
	info, err := m.createToFit(ctx, config)
	if err != nil {
		m.noteShortage(err)
		return err
	}
	if role == layout.Records {
		m.dropBelongings(ctx, p)
	}
	if m.streams[role] == nil && p.inUse && role != layout.Bundles {
		m.lose(role, "was missing, and has been made again")
	}
	p.found[role] = info
	m.see(role, info)
	return nil
}

// createToFit makes a stream. Its size reserves storage, so it is lowered until it fits.
func (m *mender) createToFit(ctx context.Context, config jetstream.StreamConfig) (*jetstream.StreamInfo, error) {
	for {
		created, err := m.store.js.CreateStream(ctx, config)
		if err == nil {
			return created.CachedInfo(), nil
		}
		if config.MaxBytes <= layout.MinStream || !hasCode(err, codeNoStorage) && !hasCode(err, codeNoPeers) {
			return nil, err
		}
		config.MaxBytes = max(config.MaxBytes/4, layout.MinStream)
	}
}

// dropBelongings deletes the blobs and tag entries of records that are lost. A failure only wastes their room.
func (m *mender) dropBelongings(ctx context.Context, p *plan) {
	for _, role := range []layout.Role{layout.Blobs, layout.Tags} {
		// This store has only just made the records stream, so all that it saw before is older than any record.
		if info := p.found[role]; info != nil && info.State.Msgs > 0 {
			_ = m.store.purge(ctx, streamOf(m.store.namespace, role), "", info.State.LastSeq)
		}
	}
}

const (
	// numbersPerMilli is above the rate at which a stream is written over its life, and keeps
	// revisions exact in Lua and JSON.
	numbersPerMilli = 32
	// intakeGap is above the number of messages that an intake can hold, or take between two inspections.
	intakeGap = 1 << 24
)

// firstNumber returns the first sequence number of a stream that replaces a lost one. It is above
// all the numbers of the lost stream, because those live on: records name blobs, tag entries and
// submissions by number, and caches and the throttle compare revisions.
func (m *mender) firstNumber(ctx context.Context, role layout.Role, p *plan) (uint64, error) {
	var last uint64
	if before := m.streams[role]; before != nil {
		last = before.State.LastSeq
	}
	if role != layout.Intake {
		return max(last+1, uint64(m.store.Now().UTC().UnixMilli())*numbersPerMilli), nil
	}
	// The intake's numbers become places in a lane, which have no room for a time.
	admitted, err := m.lastAdmitted(ctx, p.found[layout.Records].State)
	return max(last, admitted) + intakeGap, err
}

// lastAdmitted returns the highest number of a submission among the newest records.
func (m *mender) lastAdmitted(ctx context.Context, records jetstream.StreamState) (number uint64, err error) {
	for span := uint64(scanRecords); records.Msgs > 0; span *= 8 {
		after := records.LastSeq - min(span, records.LastSeq)
		segment, err := m.store.Scan(ctx, after)
		for _, r := range segment.Records {
			number = max(number, r.LastMessage())
		}
		if err != nil || number > 0 || after < records.FirstSeq {
			return number, err
		}
	}
	return 0, nil
}
