package compat

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/taskweir/taskweir/internal/testbed"
	"github.com/taskweir/taskweir/schema"
)

// This file says what an archive holds.

const (
	scheduled = schema.StateScheduled
	waiting   = schema.StateWaiting
	queued    = schema.StateQueued
	running   = schema.StateRunning
	paused    = schema.StatePaused
	sleeping  = schema.StateSleeping
	suspended = schema.StateSuspended
	completed = schema.StateCompleted
	failed    = schema.StateFailed
	canceled  = schema.StateCanceled

	// resumeArg is what every resume request adds to the result of a flow.
	resumeArg = 1000
	// tickResult is the result of every task that a schedule submits.
	tickResult = 14
)

func (w *writer) addLimits() {
	var err error
	w.kept.Limits, err = w.client.SetLimits(w.t.Context(), schema.LimitsRequest{
		Global: new(60), Batch: new(32),
		Types: map[string]schema.TypeLimitsRequest{
			double.Type(): {Running: new(50), PerKey: new(40), Selection: new(schema.SelectionPack)},
			later.Type():  {Rate: &schema.Rate{Count: 500, Per: time.Second}, Backlog: new(1000)},
			held.Type():   {Running: new(1), Paused: new(true)},
		},
	})
	check(w.t, err)

	// They start one by one, so their results show whether the priorities were kept.
	for _, sample := range []struct{ priority, place int }{{2, 3}, {9, 1}, {5, 2}} {
		task := w.task(fmt.Sprint("priority-", sample.priority), held, order{})
		task.Priority = &sample.priority
		w.publish(task)
		w.expect(task.ID, queued, completed, sample.place)
	}
}

func (w *writer) addBundle() {
	const script = `echo '{"ready": true}' >&4
while read -r task <&3; do echo '{"id": "bundled", "result": 42}' >&4; done
`
	dir := w.t.TempDir()
	check(w.t, os.WriteFile(filepath.Join(dir, "host.sh"), []byte(script), 0o600))
	bundle, err := w.client.UploadBundle(w.t.Context(), dir, "sh host.sh")
	check(w.t, err)
	w.publish(schema.Submission{ID: "bundled", Type: bundled.Type(), Env: bundle.Env})
	w.expect("bundled", queued, completed, 42)
	w.kept.Bundles, err = w.client.Bundles(w.t.Context())
	check(w.t, err)
}

// addLargeValues adds args and results that are stored as blobs.
func (w *writer) addLargeValues() {
	text := asJSON(w.t, strings.Repeat("Grüße, 世界! ", 5000))
	w.publish(schema.Submission{ID: "large-done", Type: echo.Type(), Args: text})
	w.publish(schema.Submission{ID: "large-due", Type: echo.Type(), Args: text, Delay: schema.Duration(soon)})
	w.kept.Tasks = append(w.kept.Tasks,
		keptTask{ID: "large-done", atStop: completed, End: completed, Result: text},
		keptTask{ID: "large-due", atStop: scheduled, End: completed, Result: text})
}

func (w *writer) addRefusal() {
	_, err := w.connect().Request(schema.DefaultNamespace.Submit(),
		[]byte(`{"id": "refused", "type": "double", "priority": 99}`), testbed.Patience)
	check(w.t, err)
	w.expect("refused", failed, failed, 0)
}

// A fate is what becomes of a task with a deed.
type fate struct {
	deed          string
	atStop, atEnd schema.State
}

func (w *writer) addTasks() {
	mixed := []fate{
		{"", completed, completed},
		{"fail", failed, failed},
		{"stumble", scheduled, completed},
		{"hang", running, completed},
		{"hang", canceled, canceled},
	}
	busy := schema.Submission{Type: double.Type(), Key: "tenant-7", MaxAttempts: 5, Backoff: new(schema.Duration(soon))}
	w.addInEachForm("mixed", busy, fate{"", running, failed}, mixed)
	w.addInEachForm("done", busy, mixed[0], mixed[:1])
	w.addInEachForm("failed", busy, mixed[1], mixed[:2])
	idle, early := fate{"", queued, completed}, fate{"", scheduled, completed}
	w.addInEachForm("queued", schema.Submission{Type: later.Type()}, idle, []fate{idle})
	delayed := schema.Submission{Type: double.Type(), Delay: schema.Duration(soon)}
	w.addInEachForm("delayed", delayed, early, []fate{early})

	keyed := make([]schema.Submission, 5) // format 2 stores them together
	for i := range keyed {
		keyed[i] = schema.Submission{ID: fmt.Sprint("keyed-", i), Type: later.Type(), Key: fmt.Sprint("tenant-", i/2), Args: asJSON(w.t, order{N: i + 1})}
		w.expect(keyed[i].ID, queued, completed, 2*(i+1))
	}
	w.publish(keyed...)

	w.publish(schema.Submission{ID: "canceled-each", Type: later.Type(), Each: []json.RawMessage{[]byte(`{}`), []byte(`{}`)}})
	w.cancel("canceled-each", queued)
	w.expect("canceled-each", canceled, canceled, 0)
}

// addOptions adds tasks whose ends show that what no status tells was kept.
func (w *writer) addOptions() {
	add := func(id string, def schema.Definition[order, int], f fate, task schema.Submission) {
		task.ID, task.Type, task.Args = id, def.Type(), asJSON(w.t, order{N: 1, Deed: f.deed})
		w.publish(task)
		w.expect(id, f.atStop, f.atEnd, 2)
	}
	long, short := schema.Duration(year), schema.Duration(time.Millisecond)
	add("distant", double, fate{"", scheduled, completed}, schema.Submission{Delay: long})
	add("backing-off", double, fate{"stumble", scheduled, completed}, schema.Submission{Backoff: &long})
	add("to-back-off", later, fate{"stumble", queued, scheduled}, schema.Submission{Backoff: &long})
	add("persistent", later, fate{"persist", queued, completed}, schema.Submission{Backoff: &short, MaxAttempts: 5})
	add("overrun", later, fate{"overrun", queued, failed}, schema.Submission{Timeout: short, MaxAttempts: 1})
	add("picky", double, fate{"", queued, queued}, schema.Submission{Requires: map[string]string{"gpus": ">=2"}})
}

// addInEachForm adds a job with tasks of the given fates in the three forms that
// are stored differently: alone, in a group, and in an array of like ones.
func (w *writer) addInEachForm(job string, like schema.Submission, ofGroup fate, fates []fate) {
	like.Job = job
	group, array := like, make([]schema.Submission, 16)
	group.ID = job + "-each"
	var cancels []string
	for i := range array {
		f := fates[i%len(fates)]
		task := like
		task.ID, task.Args = fmt.Sprint(job, "-array-", i), asJSON(w.t, order{N: i + 1, Deed: f.deed})
		array[i] = task
		ids := []string{task.ID}
		if i < len(fates) {
			task.ID = fmt.Sprint(job, "-alone-", i)
			w.publish(task)
			ids = append(ids, task.ID)
		}
		if i < 2*len(fates) {
			group.Each = append(group.Each, task.Args)
			ids = append(ids, schema.MemberID(group.ID, i))
		}
		for _, id := range ids {
			w.expect(id, f.atStop, f.atEnd, 2*(i+1))
		}
		if f.atStop == canceled {
			cancels = append(cancels, ids...)
		}
	}
	w.publish(group)
	w.publish(array...)
	w.expect(group.ID, ofGroup.atStop, ofGroup.atEnd, 0)
	for _, id := range cancels {
		w.cancel(id, running)
	}
}

func (w *writer) addGraphs() {
	node := func(name string, def schema.Definition[order, int], o order, needs ...string) schema.Node {
		return schema.Node{Name: name, Type: def.Type(), Args: asJSON(w.t, o), Needs: needs}
	}
	fetch := node("fetch", double, order{N: 1})
	graph := func(id string, atStop, atEnd schema.State, nodes ...schema.Node) {
		w.publish(schema.Submission{ID: id, Job: "graphs", Backoff: new(schema.Duration(soon)), Graph: append(nodes, fetch)})
		w.expect(id, atStop, atEnd, 0)
		w.expect(id+"#fetch", completed, completed, 2)
	}

	ship := node("ship", double, order{N: 6}, "test", "lint")
	ship.After = []string{"build"}
	graph("release", running, completed, ship,
		node("test", double, order{N: 2, Deed: "hang"}, "fetch"),
		node("lint", double, order{N: 3, Deed: "stumble"}),
		schema.Node{Name: "build", Needs: []string{"fetch"}, Graph: []schema.Node{
			node("compile", later, order{N: 4}), node("link", double, order{N: 5}, "compile"),
		}})
	w.expect("release#test", running, completed, 4+2)
	w.expect("release#lint", scheduled, completed, 6)
	w.expect("release#build", waiting, completed, 0)
	w.expect("release#build#compile", queued, completed, 8+2)
	w.expect("release#build#link", waiting, completed, 10+10)
	w.expect("release#ship", waiting, completed, 12+6+6)

	graph("built", completed, completed, node("pack", double, order{N: 2}, "fetch"))
	w.expect("built#pack", completed, completed, 4+2)

	graph("broken", failed, failed, node("pay", double, order{Deed: "fail"}, "fetch"), node("send", double, order{}, "pay"))
	w.expect("broken#pay", failed, failed, 0)
	w.expect("broken#send", failed, failed, 0)

	graph("dropped", canceled, canceled, node("pack", later, order{}, "fetch"))
	w.await("dropped#fetch", completed)
	w.cancel("dropped", queued)
	w.expect("dropped#pack", canceled, canceled, 0)
}

func (w *writer) addFlows() {
	for i, f := range []struct {
		fate
		wait  time.Duration
		extra int
	}{
		{fate{"end", completed, completed}, 0, 0},
		{fate{"fail", failed, failed}, 0, 0},
		{fate{"hang", running, completed}, 0, 0},
		{fate{"suspend", suspended, completed}, 0, 0},
		{fate{"stumble", scheduled, completed}, soon, 0},
		{fate{"sleep", sleeping, completed}, soon, 0},
		{fate{"sleep", sleeping, completed}, year, 0},
		{fate{"deadline", paused, completed}, soon, 0},
		{fate{"deadline", paused, completed}, year, 0},
		{fate{"pause", paused, completed}, 0, resumeArg},
		{fate{"pause", canceled, canceled}, 0, 0},
		{fate{"children", waiting, completed}, 0, 20 + 40},
	} {
		id := fmt.Sprint("flow-", i, "-", f.deed)
		w.publish(w.task(id, journey, order{N: i + 1, Deed: f.deed, Wait: f.wait}))
		w.expect(id, f.atStop, f.atEnd, 2*(i+1)+f.extra)
		switch f.atStop {
		case canceled:
			w.cancel(id, paused)
		case waiting:
			children := id + "#children-3"
			w.expect(children, queued, completed, 0)
			w.expect(children+"#0", completed, completed, 20)
			w.expect(children+"#1", queued, completed, 40)
		}
	}

	w.publish(w.task("flow-tracked", tracked, order{N: 1, Deed: "pause"}))
	w.expect("flow-tracked", paused, completed, 2+resumeArg)

	pause := asJSON(w.t, order{N: 1, Deed: "pause"})
	w.publish(schema.Submission{ID: "flow-each", Type: journey.Type(), Each: []json.RawMessage{pause, asJSON(w.t, order{N: 2})}})
	w.expect("flow-each#0", paused, completed, 2+resumeArg)
	w.expect("flow-each#1", completed, completed, 4)

	// The request is stored, and waits for the pause.
	w.publish(w.task("flow-resumed-early", journey, order{N: 1, Deed: "sleep, then pause", Wait: soon}))
	w.await("flow-resumed-early", sleeping)
	w.resume("flow-resumed-early")
	w.expect("flow-resumed-early", sleeping, completed, 2+resumeArg)
}

func (w *writer) addSchedules() {
	for _, s := range []schema.Schedule{
		{Name: "nightly", Cron: "30 4 * * *", Zone: "Europe/Berlin", Missed: schema.MissedAll},
		{Name: "poll", Every: schema.Duration(time.Second), Overlap: schema.OverlapSkip},
		{Name: "retired", Every: schema.Duration(time.Second), Missed: schema.MissedSkip},
	} {
		s.Task = w.task("", double, order{N: tickResult / 2})
		s.Task.Job = s.Name
		_, err := w.client.SetSchedule(w.t.Context(), s)
		check(w.t, err)
	}
	testbed.Eventually(w.t, "a tick of each interval", func() bool {
		return w.schedule("poll").LastID != "" && w.schedule("retired").LastID != ""
	})
	_, err := w.client.PauseSchedule(w.t.Context(), "retired")
	check(w.t, err)
}
