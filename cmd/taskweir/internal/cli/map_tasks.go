package cli

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/taskweir/taskweir/client"
	"github.com/taskweir/taskweir/schema"
)

const (
	cancelsAtOnce = 16
	// cancelWithin is how long each cancel at the end of a map is tried.
	cancelWithin = 5 * time.Second
	// groupsNamed is how many ids a message lists.
	groupsNamed = 20
)

// mapTasks holds the tasks of a map that are stored and not yet reported. The map's window bounds them.
type mapTasks struct {
	mu     sync.Mutex
	places map[string]int // in the order of their submission
	stored int
}

func newMapTasks() *mapTasks { return &mapTasks{places: map[string]int{}} }

func (m *mapTasks) add(id string) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.places[id] = m.stored
	m.stored++
}

func (m *mapTasks) remove(id string) {
	m.mu.Lock()
	defer m.mu.Unlock()
	delete(m.places, id)
}

// ends returns the oldest task and the newest, which stand for all: they have one type and equal options.
func (m *mapTasks) ends() []string {
	m.mu.Lock()
	defer m.mu.Unlock()
	ids := slices.Collect(maps.Keys(m.places))
	if len(ids) < 2 {
		return ids
	}
	byPlace := func(a, b string) int { return m.places[a] - m.places[b] }
	return []string{slices.MinFunc(ids, byPlace), slices.MaxFunc(ids, byPlace)}
}

// groups returns the ids of the groups that the tasks are members of.
func (m *mapTasks) groups() []string {
	m.mu.Lock()
	defer m.mu.Unlock()
	groups := map[string]bool{}
	for id := range m.places {
		group, _, _ := strings.Cut(id, "#")
		groups[group] = true
	}
	return slices.Sorted(maps.Keys(groups))
}

// cancel returns once every task has ended, or says which may still run. [client.Map] cancels them too, but a
// process that exits does not wait long for that, and is not told of a failure.
func (m *mapTasks) cancel(ctx context.Context, c *client.Client) error {
	groups := m.groups()
	canceled := make([]bool, len(groups))
	all, ctx := errgroup.WithContext(context.WithoutCancel(ctx))
	all.SetLimit(cancelsAtOnce)
	for i, group := range groups {
		all.Go(func() error {
			ctx, stop := context.WithTimeout(ctx, cancelWithin)
			defer stop()
			_, err := c.Cancel(ctx, group)
			canceled[i] = err == nil
			return ignoreNotFound(err)
		})
	}
	err := all.Wait()
	if err == nil {
		return nil
	}
	var left []string
	for i, group := range groups {
		if !canceled[i] {
			left = append(left, group)
		}
	}
	if len(left) > groupsNamed {
		left = append(left[:groupsNamed], fmt.Sprintf("and %d more", len(left)-groupsNamed))
	}
	return fmt.Errorf("the unfinished tasks could not be canceled, and may still run: %w; give 'taskweir cancel' each of these ids: %s",
		err, strings.Join(left, " "))
}

// ignoreNotFound is for a group that retention has removed, which has ended.
func ignoreNotFound(err error) error {
	if errors.Is(err, schema.ErrNotFound) {
		return nil
	}
	return err
}
