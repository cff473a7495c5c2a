package api

import (
	"context"
	"slices"

	"github.com/taskweir/taskweir/coordinator/internal/lease"
	"github.com/taskweir/taskweir/coordinator/internal/lookup"
	"github.com/taskweir/taskweir/coordinator/internal/transport"
	"github.com/taskweir/taskweir/internal/record"
	"github.com/taskweir/taskweir/schema"
)

// watchChunk bounds the records of one request that are in memory at once.
const watchChunk = 256

// watch adds a reply subject to tasks, and sends it their current statuses.
func (srv *Server) watch(ctx context.Context, request schema.WatchRequest) (reply schema.WatchReply, err error) {
	if err := srv.checkWatch(request); err != nil {
		return reply, err
	}
	if reply.Duplicates, err = srv.duplicates(ctx, request.Sequences); err != nil {
		return reply, err
	}
	watcher := record.Watcher{Subject: request.ReplyTo, Interest: record.InterestIn(request.Events)}
	reply.Missing = request.IDs
	err = srv.Store.Search(ctx, func() (bool, error) {
		still := []string{}
		for chunk := range slices.Chunk(reply.Missing, watchChunk) {
			missing, err := srv.watchStored(ctx, watcher, chunk)
			if err != nil {
				return false, err
			}
			still = append(still, missing...)
		}
		reply.Missing = still
		return len(still) == 0, nil
	})
	return reply, err
}

func (srv *Server) checkWatch(request schema.WatchRequest) error {
	if len(request.IDs) > schema.MaxWatchIDs {
		return transport.Invalidf(`field "ids" has %d entries, and the limit is %d`, len(request.IDs), schema.MaxWatchIDs)
	}
	onlyAsks := len(request.IDs) == 0 && len(request.Sequences) > 0
	if err := srv.Endpoint.CheckReplyTo(request.ReplyTo); err != nil && !onlyAsks {
		return transport.Invalidf(`field "reply_to": %v`, err)
	}
	if err := request.Events.Validate(); err != nil {
		return transport.Invalidf(`field "events": %v`, err)
	}
	for _, id := range request.IDs {
		if err := lookup.CheckID(id); err != nil {
			return err
		}
	}
	return nil
}

// watchStored adds watcher to the stored tasks among ids, and returns the ids that are not stored.
func (srv *Server) watchStored(ctx context.Context, watcher record.Watcher, ids []string) (missing []string, err error) {
	targets, err := srv.Lookup.Locate(ctx, ids)
	if err != nil {
		return nil, err
	}
	for i, t := range targets {
		if t.Record == nil {
			missing = append(missing, ids[i])
		}
	}
	tasks := selectionsOf(slices.DeleteFunc(targets, func(t record.Ref) bool { return t.Record == nil }))
	if err := srv.Tasks.AddWatcher(ctx, watcher, tasks); err != nil {
		return nil, err
	}
	var held lease.Holders
	if watcher.Interest == record.AllEvents {
		held = srv.Dispatcher.Holders(ctx, tasks...)
	}
	watcher.Members = ^record.Members(0)
	statuses := srv.Events.NewBatch()
	for _, s := range tasks {
		statuses.Tell(ctx, []record.Watcher{watcher}, s, held.Attempt)
	}
	statuses.Flush()
	return missing, nil
}

// selectionsOf merges the targets that share a record into one selection.
func selectionsOf(targets []record.Ref) []record.Selection {
	_, groups := record.ByName(targets, func(t *record.Ref) record.Name { return t.Record.Name() })
	selections := make([]record.Selection, len(groups))
	for i, group := range groups {
		for _, t := range group {
			selections[i] = t.Record.Select(selections[i].Members | record.Member(t.Index))
		}
	}
	return selections
}
