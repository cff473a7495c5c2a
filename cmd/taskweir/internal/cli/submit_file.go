package cli

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/taskweir/taskweir/client"
	"github.com/taskweir/taskweir/cmd/taskweir/internal/explain"
	"github.com/taskweir/taskweir/cmd/taskweir/internal/input"
	"github.com/taskweir/taskweir/schema"
)

// A batch of submit --file ends at either of these limits, so memory does not grow with the file.
const (
	batchRecords = 1024
	batchBytes   = 1 << 20
	// waitAhead is how many tasks may be submitted beyond the one that is awaited.
	waitAhead = client.DefaultWindow
	// ackGrace lets a batch that is under way at an interrupt get its ack, so that it is known to be stored.
	ackGrace = time.Second
)

// submissionKinds keeps an id such as 17 a string in CSV, and args JSON.
var submissionKinds = map[string]input.Kind{
	"type": input.String, "id": input.String, "key": input.String, "job": input.String, "env": input.String,
	"args": input.JSON, "each": input.JSON, "graph": input.JSON, "requires": input.JSON,
}

// A fileSubmitter carries out submit --file.
type fileSubmitter struct {
	client *client.Client
	run    *fileRun
	// shared holds the fields that flags set. If it has a type, records are args; otherwise they are
	// submissions.
	shared schema.Submission
	wait   bool
	// unchecked is set once no coordinator has answered about duplicates, so that later batches do not wait.
	unchecked bool
	// awaited is the id of the task whose result is to be printed next.
	awaited latestTask
}

// A sentLine is a record that has become a task, or has failed to.
type sentLine struct {
	line int
	id   string
	err  error
}

// submit reports on the records in their order, while later ones are sent.
func (s *fileSubmitter) submit(ctx context.Context) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	if s.wait {
		defer s.run.app.explainWait(ctx, explain.IDs(s.awaited.ids))()
	}
	sent := make(chan sentLine, waitAhead)
	var sendErr error
	go func() {
		defer close(sent)
		sendErr = s.sendAll(ctx, sent)
	}()
	var err error
	lastStored := 0
	for line := range sent {
		if line.id != "" {
			lastStored = line.line
		}
		if err == nil {
			if err = s.report(ctx, line); err != nil {
				cancel() // and drain, so that the sender ends
			}
		}
	}
	err = cmp.Or(err, sendErr)
	if err != nil && lastStored > 0 {
		s.run.app.warn("stopped early; the records up to this line are submitted, and their tasks go on", "line", lastStored)
	}
	return err
}

func (s *fileSubmitter) report(ctx context.Context, sent sentLine) error {
	line := lineReport{Line: sent.line, ID: sent.id}
	if sent.err != nil || !s.wait {
		return s.run.report(line, sent.err)
	}
	s.awaited.set(sent.id)
	status, err := s.client.Wait(ctx, sent.id)
	if err != nil {
		return fmt.Errorf("line %d: wait for task %q: %w", sent.line, sent.id, err)
	}
	if line.Result = status.Result; line.Result == nil && status.State == schema.StateCompleted && status.Members == nil {
		line.Result = json.RawMessage("null")
	}
	return s.run.report(line, status.Err())
}

// sendAll publishes what has been read, without waiting for a batch to fill.
func (s *fileSubmitter) sendAll(ctx context.Context, sent chan<- sentLine) error {
	records := s.run.readAhead(ctx)
	for ctx.Err() == nil {
		select {
		case first, open := <-records:
			if !open {
				return ctx.Err()
			}
			batch := []input.Record{first}
			for size := len(first.Value); len(records) > 0 && len(batch) < batchRecords && size < batchBytes; {
				batch = append(batch, <-records)
				size += len(batch[len(batch)-1].Value)
			}
			if err := s.send(ctx, batch, sent); err != nil {
				return err
			}
		case <-ctx.Done():
		}
	}
	return ctx.Err()
}

func (s *fileSubmitter) send(ctx context.Context, batch []input.Record, sent chan<- sentLine) error {
	var submissions []schema.Submission
	for i := range batch {
		submission, err := submissionOf(batch[i], s.shared)
		if batch[i].Err = err; err == nil {
			submissions = append(submissions, submission)
		}
	}
	lasting, release := outlasting(ctx, ackGrace)
	defer release()
	receipts, err := s.client.PublishWithReceipts(lasting, submissions...)
	s.unchecked = s.unchecked || !s.run.app.warnOfDuplicates(ctx, s.client, receipts)
	for _, record := range batch {
		line := sentLine{line: record.Line, err: record.Err}
		if line.err == nil {
			if len(receipts) == 0 {
				return fmt.Errorf("stopped at line %d: %w", record.Line, err)
			}
			line.id, receipts = receipts[0].ID, receipts[1:]
		}
		sent <- line
	}
	return nil
}

// outlasting returns a context that an interrupt ends only after grace. A deadline holds as it is.
func outlasting(parent context.Context, grace time.Duration) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancel(context.WithoutCancel(parent))
	expire := cancel
	if deadline, ok := parent.Deadline(); ok {
		ctx, expire = context.WithDeadline(ctx, deadline)
	}
	unlink := context.AfterFunc(parent, func() { time.AfterFunc(grace, cancel) })
	return ctx, func() {
		unlink()
		expire()
		cancel()
	}
}

// submissionOf returns what a record becomes, given the fields that flags set.
func submissionOf(record input.Record, shared schema.Submission) (schema.Submission, error) {
	submission := shared
	switch {
	case record.Err != nil:
		return submission, record.Err
	case submission.Type != "":
		submission.Args = record.Value
		return submission, submission.Validate()
	case record.Value[0] != '{':
		return submission, errors.New("a submission must be a JSON object; if the records are args, give their TYPE")
	}
	var own schema.Submission
	if err := json.Unmarshal(record.Value, &own); err != nil {
		return own, err
	}
	inherit(&own, &shared)
	return own, own.Validate()
}

// inherit fills the fields that a submission leaves out from the flags.
func inherit(s, flags *schema.Submission) {
	s.ReplyTo, s.Events = cmp.Or(s.ReplyTo, flags.ReplyTo), cmp.Or(s.Events, flags.Events)
	s.Key, s.Job = cmp.Or(s.Key, flags.Key), cmp.Or(s.Job, flags.Job)
	s.Priority, s.Timeout = cmp.Or(s.Priority, flags.Priority), cmp.Or(s.Timeout, flags.Timeout)
	s.MaxAttempts, s.Backoff = cmp.Or(s.MaxAttempts, flags.MaxAttempts), cmp.Or(s.Backoff, flags.Backoff)
	if s.Env = cmp.Or(s.Env, flags.Env); s.Requires == nil {
		s.Requires = flags.Requires
	}
	if s.Delay == 0 && s.RunAt.IsZero() {
		s.Delay, s.RunAt = flags.Delay, flags.RunAt
	}
}
