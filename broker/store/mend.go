package store

import (
	"context"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/taskweir/taskweir/broker"
	"github.com/taskweir/taskweir/broker/store/internal/layout"
	"github.com/taskweir/taskweir/internal/loop"
)

// inspectionTimeout limits one comparison of what should exist with what does.
const inspectionTimeout = 10 * time.Second

// A Report is what inspections have found since the last report.
type Report struct {
	Notes []Note
	// Lost says that records or documents are gone, so whatever was derived from them is wrong.
	Lost bool
}

// A Note is a line for the log.
type Note struct {
	Level   slog.Level
	Message string
}

// Mend compares the streams and the intake's consumer with what they should be, makes those that
// are missing, and sets back harmful settings. It deletes no task. The error says what it could not
// mend. Any number of coordinators may call it at once, each from one goroutine.
func (s *Store) Mend(ctx context.Context) error {
	for {
		err := s.mender.inspect(ctx)
		if !hasCode(err, jetstream.JSErrCodeStreamNameInUse) { // else another coordinator was faster
			return err
		}
		loop.Sleep(ctx, setUpPause)
	}
}

// Report returns what Open and Mend have found and done since the last call. Call it from the
// goroutine that calls Mend.
func (s *Store) Report() Report {
	report := s.mender.report
	s.mender.report = Report{}
	return report
}

// A mender is the state that one inspection leaves for the next.
type mender struct {
	store *Store
	cfg   broker.Config
	// started is false during the set-up, which alone applies cfg to the streams that exist.
	started bool
	report  Report
	// said holds the notes that describe a lasting state, and so are made only once.
	said map[string]bool

	// streams holds each stream as it was last seen, even if it has been deleted since.
	streams layout.Streams
	// fenced says that the records stream had its fence at the last look.
	fenced bool
	servers
	copies
}

func (m *mender) note(level slog.Level, message string) {
	m.report.Notes = append(m.report.Notes, Note{level, message})
}

func (m *mender) warnOnce(message string) {
	if !m.said[message] {
		m.said[message] = true
		m.note(slog.LevelWarn, message)
	}
}

func (m *mender) inspect(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, inspectionTimeout)
	defer cancel()
	account, err := m.store.js.AccountInfo(ctx)
	if err != nil {
		return explain("read the account's limits", err)
	}
	found, err := m.look(ctx)
	if err != nil {
		return err
	}
	plan, err := m.plan(ctx, account, found)
	if err != nil {
		return err
	}
	var failure error
	for _, role := range layout.Roles {
		if found[role] == nil && failure != nil {
			continue // an intake would accept tasks that cannot be stored
		}
		err := m.ensure(ctx, role, plan)
		switch {
		case err == nil:
		case role == layout.Bundles && (!transient(err) || hasCode(err, codeNoPeers)) && ctx.Err() == nil:
			m.warnOnce("bundles cannot be uploaded: " + err.Error()) // only tasks with a bundle need them
		case failure == nil:
			failure = err
		}
	}
	if failure != nil {
		return failure
	}
	m.publish(plan)
	consumer, err := m.ensureConsumer(ctx)
	if err == nil {
		m.watchCopies(found, consumer)
	}
	return err
}

// look reads the streams that exist, and notices those that have been replaced or purged.
func (m *mender) look(ctx context.Context) (layout.Streams, error) {
	s, found := m.store, layout.Streams{}
	for _, role := range layout.Roles {
		of, filter := streamOf(s.namespace, role), ""
		if role == layout.Records {
			filter = s.subject(fenceName)
		}
		info, err := s.info(ctx, of, filter)
		switch {
		case err == nil:
			found[role] = info
			m.see(role, info)
		case hasCode(err, jetstream.JSErrCodeStreamNotFound):
		case role == layout.Bundles && m.streams[role] != nil:
			found[role] = m.streams[role] // tasks go on while only its server is down
		default:
			return nil, explain("read the stream "+of.name, err)
		}
	}
	return found, nil
}

// see compares a stream with how it was last seen. Taskweir never removes the fence or the last
// message of the bundles, so their absence shows a purge.
func (m *mender) see(role layout.Role, info *jetstream.StreamInfo) {
	before, purged := m.streams[role], false
	m.streams[role] = info
	m.store.noteFormat(layout.FormatOf(info.Config))
	if role == layout.Records {
		fenced := len(info.State.Subjects) > 0
		missed := m.store.fenceMissed.Swap(false)
		purged = missed || m.fenced && !fenced
		m.fenced = fenced
	}
	switch {
	case before == nil:
	case !layout.Same(before, info):
		m.lose(role, "was deleted, and has been made again")
	case purged, role == layout.Bundles && before.State.Msgs > 0 && info.State.Msgs == 0:
		m.lose(role, "was purged")
	}
}

// lose reports that a stream has lost its messages, and drops what this store remembers of them.
func (m *mender) lose(role layout.Role, how string) {
	s := m.store
	m.note(slog.LevelError, fmt.Sprintf("the stream %s %s. Lost: %s", streamOf(s.namespace, role).name, how, role.Loss()))
	if role == layout.Records {
		s.cache.clear()
	}
	if role == layout.Intake {
		s.reader.restart()
	}
	m.report.Lost = m.report.Lost || role == layout.Records || role == layout.Meta
}

// ensure creates or repairs one stream.
func (m *mender) ensure(ctx context.Context, role layout.Role, p *plan) error {
	doing := "set up the stream " + streamOf(m.store.namespace, role).name
	if p.found[role] != nil {
		if err := m.repair(ctx, role, p); err != nil {
			return explain(doing, err)
		}
	} else if err := m.create(ctx, role, p); err != nil {
		return explain(doing, err)
	}
	if role == layout.Meta { // all streams are sized by the result
		if err := m.measure(ctx, p); err != nil {
			return explain("measure the servers' storage", err)
		}
	}
	if p.measured && p.space.Account.MaxBytesRequired {
		m.grow(ctx, role, p)
	}
	return nil
}

func (m *mender) repair(ctx context.Context, role layout.Role, p *plan) error {
	s, found := m.store, p.found[role].Config
	if err := layout.Check(found); err != nil {
		return err
	}
	if found.DenyDelete || found.DenyPurge {
		m.warnOnce("the stream " + found.Name + " has deny_delete or deny_purge, which cannot be undone; nothing can be removed from it")
	}
	config, changes := layout.Repair(s.namespace, role, found)
	if !m.started && m.cfg.Replicas != 0 {
		config.Replicas = m.cfg.Replicas
	}
	config = layout.WithFormat(config, s.Format())
	if len(changes) > 0 || config.Replicas != found.Replicas || layout.FormatOf(found) < s.Format() {
		updated, err := s.js.UpdateStream(ctx, config)
		if err != nil {
			return err
		}
		p.found[role].Config = updated.CachedInfo().Config
		m.copying = m.copying || config.Replicas > found.Replicas
	}
	if len(changes) > 0 {
		m.note(slog.LevelWarn, fmt.Sprintf("someone changed %v of the stream %s, which may have lost messages; it is set back", changes, found.Name))
	}
	return nil
}

// grow gives a stream its share of a quota, or of a storage limit, that has been raised. If NATS
// refuses, the stream keeps working at its size.
func (m *mender) grow(ctx context.Context, role layout.Role, p *plan) {
	info, size := p.found[role], p.space.Size(role)
	if info == nil || info.Config.MaxBytes <= 0 || size < info.Config.MaxBytes+info.Config.MaxBytes/8 {
		return
	}
	config := info.Config
	config.MaxBytes = size
	if _, err := m.store.js.UpdateStream(ctx, config); err == nil {
		info.Config = config
	}
}

// inUse reports whether the namespace has stored anything before.
func (m *mender) inUse() bool {
	used := func(info *jetstream.StreamInfo) bool { return info.State.LastSeq > 0 }
	return m.started || slices.ContainsFunc(slices.Collect(maps.Values(m.streams)), used)
}

// suspect calls for an inspection. The delay lets one inspection serve a burst of failures.
func (s *Store) suspect() { s.Inspection.Within(100 * time.Millisecond) }
