//go:build unix

package faults

import (
	"fmt"
	"time"

	"github.com/taskweir/taskweir/client"
	"github.com/taskweir/taskweir/test/faults/script"
)

// Arrays of tasks with the same options are stored in packs, unless they are short.
func init() {
	addKind(kind{name: "array", every: 300 * time.Millisecond, most: 8, run: func(j *job) {
		var tasks []client.Task[script.Script]
		for i, s := range j.quick(4 + j.rng.IntN(80)) {
			tasks = append(tasks, client.Task[script.Script]{Args: s, Options: j.options(fmt.Sprint(j.id, ".", i))})
		}
		futures := j.submit(func() ([]*future, error) { return client.SubmitMany(j.ctx, j.client, j.def, tasks) })
		if len(futures) > 0 && j.rng.IntN(4) == 0 {
			j.cancel(pick(futures, j.rng.Int()).ID())
		}
		j.await(futures)
	}})
}
