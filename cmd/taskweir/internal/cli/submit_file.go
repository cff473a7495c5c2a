package cli

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/taskweir/taskweir/client"
	"github.com/taskweir/taskweir/cmd/taskweir/internal/input"
	"github.com/taskweir/taskweir/schema"
)

// A batch of submit --file ends at either of these limits, so memory does not grow with the file.
const (
	batchRecords = 1024
	batchBytes   = 1 << 20
	// readAhead is how many records wait for the next batch, each of up to 1 MiB.
	readAhead = 128
	// waitAhead is how many tasks may be submitted beyond the one that is awaited.
	waitAhead = client.DefaultWindow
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
	sent := make(chan sentLine, waitAhead)
	var sendErr error
	go func() {
		defer close(sent)
		sendErr = s.sendAll(ctx, sent)
	}()
	var err error
	for line := range sent {
		if err == nil {
			if err = s.report(ctx, line); err != nil {
				cancel() // and drain, so that the sender ends
			}
		}
	}
	return cmp.Or(err, sendErr)
}

func (s *fileSubmitter) report(ctx context.Context, sent sentLine) error {
	line := lineReport{Line: sent.line, ID: sent.id}
	if sent.err != nil || !s.wait {
		return s.run.report(line, sent.err)
	}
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
	records := s.read(ctx)
	for {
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
			return ctx.Err()
		}
	}
}

// read reads on a goroutine of its own. A read from a terminal or a pipe cannot
// be interrupted, so when ctx ends it may be left to end with the process.
func (s *fileSubmitter) read(ctx context.Context) <-chan input.Record {
	records := make(chan input.Record, readAhead)
	go func() {
		defer close(records)
		for record := range s.run.records {
			select {
			case records <- record:
			case <-ctx.Done():
				return
			}
		}
	}()
	return records
}

func (s *fileSubmitter) send(ctx context.Context, batch []input.Record, sent chan<- sentLine) error {
	var submissions []schema.Submission
	for i := range batch {
		submission, err := s.submission(batch[i])
		if batch[i].Err = err; err == nil {
			submissions = append(submissions, submission)
		}
	}
	ids, err := s.client.Publish(ctx, submissions...)
	for _, record := range batch {
		line := sentLine{line: record.Line, err: record.Err}
		if line.err == nil {
			if len(ids) == 0 {
				return fmt.Errorf("stopped at line %d: %w", record.Line, err)
			}
			line.id, ids = ids[0], ids[1:]
		}
		sent <- line
	}
	return nil
}

func (s *fileSubmitter) submission(record input.Record) (schema.Submission, error) {
	submission := s.shared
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
	inherit(&own, &s.shared)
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
