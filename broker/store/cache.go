package store

import (
	"sync"
	"sync/atomic"
	"time"
	"unsafe"

	"github.com/taskweir/taskweir/internal/record"
)

// generationBytes bounds each of the cache's two generations.
const generationBytes = 8 << 20

// A cache holds the unfinished records that this coordinator last wrote or read. Any of them may
// be out of date. When the young generation is full, it replaces the old generation.
type cache struct {
	// fence is the revision of the newest fence seen. At the time fenceRead, there was no newer fence.
	fence     atomic.Uint64
	fenceRead atomic.Pointer[time.Time]

	mu         sync.Mutex
	young, old map[record.Name]cached
	youngBytes int
}

type cached struct {
	record *record.Record
	bytes  int
	// current is a time at which this version was the newest.
	current time.Time
}

func (c *cache) get(name record.Name) cached {
	c.mu.Lock()
	defer c.mu.Unlock()
	if entry, ok := c.young[name]; ok {
		return entry
	}
	return c.old[name]
}

// put caches r, unless a newer version is cached. size is the stored size of r.
func (c *cache) put(name record.Name, r *record.Record, size int, current time.Time) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if entry, ok := c.young[name]; ok && entry.record.Revision > r.Revision {
		return
	}
	c.remove(name)
	if r.Final() {
		return
	}
	if c.young == nil || c.youngBytes > generationBytes {
		c.young, c.old, c.youngBytes = map[record.Name]cached{}, c.young, 0
	}
	size += int(unsafe.Sizeof(*r)) + len(r.Tasks)*int(unsafe.Sizeof(r.Tasks[0])) + len(r.Particulars)*int(unsafe.Sizeof(r.Particulars[0]))
	c.young[name] = cached{r, size, current}
	c.youngBytes += size
}

func (c *cache) forget(name record.Name) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.remove(name)
}

// clear forgets all records and the fence, as revisions may have started again.
func (c *cache) clear() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.young, c.old, c.youngBytes = nil, nil, 0
	c.fenceRead.Store(nil)
	c.fence.Store(0)
}

func (c *cache) remove(name record.Name) {
	c.youngBytes -= c.young[name].bytes
	delete(c.young, name)
	delete(c.old, name)
}

func (c *cache) raiseFence(revision uint64) {
	for seen := c.fence.Load(); seen < revision && !c.fence.CompareAndSwap(seen, revision); {
		seen = c.fence.Load()
	}
}
