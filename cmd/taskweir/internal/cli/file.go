package cli

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"sync"
	"time"

	"github.com/spf13/pflag"

	"github.com/taskweir/taskweir/cmd/taskweir/internal/config"
	"github.com/taskweir/taskweir/cmd/taskweir/internal/input"
	"github.com/taskweir/taskweir/cmd/taskweir/internal/output"
	"github.com/taskweir/taskweir/schema"
)

const (
	// pipePatience is how long the first rows of a pipe may be held back to see those that follow.
	pipePatience = time.Second
	// recordsAhead is how many records, each of up to 1 MiB, are read before they are needed.
	recordsAhead = 128
)

func registerInput(flags *pflag.FlagSet, o *input.Options) {
	flags.StringVar((*string)(&o.Format), "format", "", "the file's `format`: jsonl, json (one array), csv or lines (of text) (default detected)")
	registerEncoding(flags, &o.Encoding)
	flags.StringVar(&o.Delimiter, "delimiter", "", "the `character` between the cells of CSV (default detected)")
	flags.Var(config.Count(&o.HeaderLine, 0), "header-line", "the line of CSV that names the columns (default detected)")
	flags.StringVar((*string)(&o.Decimal), "decimal", "", "the decimal `mark` of the numbers in CSV: point or comma (default detected)")
}

func registerEncoding(flags *pflag.FlagSet, name *string) {
	flags.StringVar(name, "encoding", "", "the `name` of the file's encoding, if that is not Unicode, such as windows-1252")
}

// A fileRun is one pass of map or submit over a file. It reports on each record, and counts the outcomes.
type fileRun struct {
	app     *app
	source  io.Reader
	options input.Options
	// sharesTerminal says that results are printed where the bar is drawn.
	sharesTerminal bool

	reported, bad, failed int
}

// withFile calls work with a run over the named file, or over standard input for
// "-". Unless work fails, the error tells whether all records went well.
func (a *app) withFile(ctx context.Context, name string, options input.Options, work func(*fileRun) error) error {
	run := &fileRun{app: a, source: a.stdin, options: options, sharesTerminal: output.IsTerminal(a.print.Out)}
	if name != "-" {
		file, err := openFile(ctx, name)
		if err != nil {
			return err
		}
		defer file.Close()
		run.source = file
	}
	run.options.Name = name
	run.options.Notify = func(notice string) { a.warn(notice) }
	if file, ok := run.source.(*os.File); !ok || !isRegular(file) {
		run.options.Patience = pipePatience
	}
	if output.IsTerminal(a.stderr) {
		defer run.showProgress(ctx)()
	}
	if err := work(run); err != nil {
		return err
	}
	return run.verdict()
}

// openFile can be interrupted, as opening a named pipe blocks until it has a writer.
func openFile(ctx context.Context, name string) (*os.File, error) {
	return interruptible(ctx, func() (*os.File, error) { return os.Open(name) })
}

// showProgress draws the bar. To get the total, it reads a regular file a second time while the work runs. The
// total of a pipe is known only at its end.
func (r *fileRun) showProgress(ctx context.Context) (stop func()) {
	ctx, cancel := context.WithCancel(ctx)
	var running sync.WaitGroup
	running.Go(func() { r.app.progress.Run(ctx, r.app.stderr) })
	if file, ok := r.source.(*os.File); ok && isRegular(file) {
		if start, err := file.Seek(0, io.SeekCurrent); err == nil {
			quiet := r.options
			quiet.Notify = nil
			running.Go(func() {
				r.read(io.NewSectionReader(file, start, math.MaxInt64-start), quiet, func(input.Record) bool { return ctx.Err() == nil })
			})
		}
	}
	return func() {
		cancel()
		running.Wait()
	}
}

func isRegular(file *os.File) bool {
	info, err := file.Stat()
	return err == nil && info.Mode().IsRegular()
}

// records is the sequence of the file's records.
func (r *fileRun) records(yield func(input.Record) bool) { r.read(r.source, r.options, yield) }

// readAhead reads on a goroutine of its own. A read from a terminal or a pipe cannot be interrupted, so when ctx
// ends it may be left to end with the process.
func (r *fileRun) readAhead(ctx context.Context) <-chan input.Record {
	records := make(chan input.Record, recordsAhead)
	go func() {
		defer close(records)
		for record := range r.records {
			select {
			case records <- record:
			case <-ctx.Done():
				return
			}
		}
	}()
	return records
}

func (r *fileRun) read(source io.Reader, options input.Options, yield func(input.Record) bool) {
	total := 0
	for record := range input.Read(source, options) {
		if total++; !yield(record) {
			return
		}
	}
	r.app.progress.SetTotal(total)
}

// A lineReport says what became of one record. It has no ID if the record did not become a task.
type lineReport struct {
	Line   int             `json:"line"`
	ID     string          `json:"id,omitzero"`
	Result json.RawMessage `json:"result,omitzero"`
	Error  *schema.Error   `json:"error,omitzero"`
	// Submission is set in a dry run.
	Submission *schema.Submission `json:"submission,omitzero"`
}

// report prints the result of a record, or its id if there is none, or its failure.
func (r *fileRun) report(line lineReport, failure error) error {
	r.reported++
	if failure != nil {
		var known bool
		if line.Error, known = errors.AsType[*schema.Error](failure); !known {
			line.Error = schema.Errorf(schema.CodeInvalidTask, "%v", failure)
		}
	}
	return r.app.progress.Count(failure != nil, failure != nil || r.sharesTerminal, func() error {
		switch {
		case failure != nil && line.ID == "":
			r.bad++
			r.app.report(fmt.Errorf("line %d: %w", line.Line, failure))
		case failure != nil:
			r.failed++
			r.app.report(fmt.Errorf("line %d: task %q: %w", line.Line, line.ID, failure))
		}
		switch out := r.app.print; {
		case out.JSON:
			return output.Value(out, line)
		case failure != nil:
			return nil
		case line.Submission != nil:
			return output.Value(out, line.Submission)
		case line.Result == nil:
			return out.ID(line.ID)
		default:
			return out.ResultValue(line.Result)
		}
	})
}

func (r *fileRun) verdict() error {
	score := fmt.Sprintf("records: %d, bad: %d, tasks that did not complete: %d", r.reported, r.bad, r.failed)
	switch {
	case r.reported == 0:
		r.app.logger.Warn("the input has no records")
	case r.bad > 0:
		return errors.New(score)
	case r.failed > 0:
		return someNotCompletedError(score)
	}
	return nil
}

// A someNotCompletedError gives many tasks the exit status of a [notCompletedError].
type someNotCompletedError string

func (e someNotCompletedError) Error() string { return string(e) }

func (someNotCompletedError) Unwrap() error {
	return &notCompletedError{schema.Status{State: schema.StateFailed}}
}
