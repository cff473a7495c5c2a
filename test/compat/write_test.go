package compat

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/taskweir/taskweir/client"
	"github.com/taskweir/taskweir/internal/record"
	"github.com/taskweir/taskweir/internal/testbed"
	"github.com/taskweir/taskweir/schema"
)

// A writer fills a data folder, and notes what it has put there.
type writer struct {
	*system
	program program
	kept    manifest
}

// writeArchive runs a system until it holds one of everything, and stops it under
// its worker's hands.
func writeArchive(t *testing.T, archive string) {
	if _, err := os.Stat(archive); err == nil && !*force {
		t.Fatalf("%s exists. Replace it, with FORCE=1, only if no release has written this format.", archive)
	}
	dir := t.TempDir()
	w := &writer{system: serve(t, dir, soon/2)} // the lease has run out before the archive is opened
	busy := w.program.worker(w.system, w.connect())
	stopWorker := testbed.Background(t, "worker", func(ctx context.Context) error {
		_ = busy.Run(ctx) // it fails, as the server stops first
		return nil
	})

	w.addLimits()
	w.addBundle()
	w.addLargeValues()
	w.addRefusal()
	w.addGraphs()
	w.addTasks()
	w.addOptions()
	w.addFlows()
	w.addSchedules()
	w.takeStock()
	w.wantEveryForm()

	w.stopCoordinator()
	w.publish(w.task("unadmitted", double, order{N: 4}))
	w.expect("unadmitted", "", completed, 8)
	check(t, w.server.Close())
	stopWorker()

	check(t, os.WriteFile(filepath.Join(dir, manifestName), asJSON(t, w.kept), 0o600))
	pack(t, dir, archive)
}

func (w *writer) task(id string, def schema.Definition[order, int], o order) schema.Submission {
	return schema.Submission{ID: id, Type: def.Type(), Args: asJSON(w.t, o)}
}

func (w *writer) publish(submissions ...schema.Submission) {
	_, err := w.client.Publish(w.t.Context(), submissions...)
	check(w.t, err)
}

// expect notes the state that id is to have at the stop and at the end, and its
// result unless that is zero.
func (w *writer) expect(id string, atStop, atEnd schema.State, result int) {
	task := keptTask{ID: id, atStop: atStop, End: atEnd}
	if atEnd == completed && result != 0 {
		task.Result = asJSON(w.t, result)
	}
	w.kept.Tasks = append(w.kept.Tasks, task)
}

// cancel cancels a task once it is in the given state.
func (w *writer) cancel(id string, state schema.State) {
	w.await(id, state)
	_, err := w.client.Cancel(w.t.Context(), id)
	check(w.t, err)
}

// takeStock waits until everything has come to rest, and notes how it stands.
func (w *writer) takeStock() {
	for _, task := range w.kept.Tasks {
		status := w.await(task.ID, task.atStop)
		if status.State == running && status.Members == nil {
			testbed.Eventually(w.t, "the progress of "+task.ID, func() bool { return w.view(task.ID).Status.Progress != nil })
		}
		if status.Type == tracked.Type() {
			w.program.awaitTracker(w.system, task.ID, 0)
		}
	}
	w.kept.Jobs = map[string]keptJob{}
	for i := range w.kept.Tasks {
		task := &w.kept.Tasks[i]
		if task.View = w.view(task.ID); task.View.Status.State != task.atStop {
			w.t.Fatalf("%s is %s by now, and no longer %s", task.ID, task.View.Status.State, task.atStop)
		}
		if job := task.View.Status.Job; job != "" && w.kept.Jobs[job].IDs == nil {
			w.kept.Jobs[job] = w.job(job)
		}
	}
	w.kept.Listed = slices.Sorted(slices.Values(w.list(client.Filter{})))
	w.kept.Schedules = collect(w.t, w.client.Schedules(w.t.Context()))
}

// wantEveryForm checks that the samples still reach what no client can see: each
// kind of record, and blobs.
func (w *writer) wantEveryForm() {
	js, err := jetstream.New(w.connect())
	check(w.t, err)
	records, err := js.Stream(w.t.Context(), "taskweir~RECORDS")
	check(w.t, err)
	kinds, blobs := map[record.Kind]bool{}, false
	for revision := range records.CachedInfo().State.LastSeq {
		message, err := records.GetMsg(w.t.Context(), revision+1)
		if errors.Is(err, jetstream.ErrMsgNotFound) || err == nil && strings.HasSuffix(message.Subject, "~fence") { // replaced, a fence or the index
			continue
		}
		check(w.t, err)
		r, err := record.Decode(message.Data)
		check(w.t, err)
		kinds[r.Kind], blobs = true, blobs || r.LastBlob != 0
	}
	for kind := range record.InnerGraph + 1 {
		if !kinds[kind] {
			w.t.Fatalf("no sample is stored as a record of kind %d", kind)
		}
	}
	if !blobs {
		w.t.Fatal("no sample has a blob")
	}
}
