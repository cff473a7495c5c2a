// Package bundles fetches the code that clients have uploaded, for the field Bundles
// of [host.Config]. It is a separate package so that other workers do not link it.
package bundles

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"sync"

	"github.com/nats-io/nats.go"

	"github.com/taskweir/taskweir/internal/bundle"
	"github.com/taskweir/taskweir/schema"
	"github.com/taskweir/taskweir/worker/host"
)

// maxUnused is how many bundles stay on disk that no host runs.
const maxUnused = 8

// A Cache keeps verified, unpacked bundles in a private folder under
// [os.TempDir]. It is safe for concurrent use.
type Cache struct {
	nc        *nats.Conn
	namespace schema.Namespace

	mu     sync.Mutex // guards what follows, and the copies' users
	dir    string     // empty until the first bundle
	copies map[string]*local
	unused []string // the environments of copies without users, the oldest first
}

// A local is the copy of one bundle.
type local struct {
	users      int
	lock       chan struct{} // guards what follows
	dir, entry string        // empty until a fetch succeeds
}

// Config configures a [Cache]. The zero value is ready to use.
type Config struct {
	Namespace schema.Namespace
}

// NewCache returns an empty cache of a namespace's bundles.
func NewCache(nc *nats.Conn, cfg Config) *Cache {
	return &Cache{nc: nc, namespace: cfg.Namespace, copies: map[string]*local{}}
}

// Close removes the cache's folder. Call it after the worker's Run has returned.
func (c *Cache) Close() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	dir := c.dir
	c.dir, c.copies, c.unused = "", map[string]*local{}, nil
	return os.RemoveAll(dir)
}

// Open returns the bundle env, and fetches it unless the cache has it.
func (c *Cache) Open(ctx context.Context, env string) (host.Bundle, error) {
	if err := bundle.CheckEnv(env); err != nil {
		return host.Bundle{}, err
	}
	l, parent, err := c.use(env)
	if err != nil {
		return host.Bundle{}, err
	}
	select {
	case l.lock <- struct{}{}:
		if l.dir == "" {
			l.dir, l.entry, err = c.fetch(ctx, env, parent)
		}
		<-l.lock
	case <-ctx.Done():
		err = ctx.Err()
	}
	if err != nil {
		c.release(env, l)
		return host.Bundle{}, fmt.Errorf("fetch the bundle: %w", err)
	}
	return host.Bundle{Dir: l.dir, Command: l.entry, Release: func() { c.release(env, l) }}, nil
}

func (c *Cache) use(env string) (l *local, parent string, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.dir == "" {
		if c.dir, err = os.MkdirTemp("", "taskweir-bundles-"); err != nil {
			return nil, "", fmt.Errorf("make a folder for bundles: %w", err)
		}
	}
	if l = c.copies[env]; l == nil {
		l = &local{lock: make(chan struct{}, 1)}
		c.copies[env] = l
	}
	l.users++
	c.unused = slices.DeleteFunc(c.unused, func(other string) bool { return other == env })
	return l, c.dir, nil
}

func (c *Cache) release(env string, l *local) {
	c.mu.Lock()
	defer c.mu.Unlock()
	switch l.users--; {
	case l.users > 0 || c.copies[env] != l:
	case l.dir == "":
		delete(c.copies, env)
	default:
		c.unused = append(c.unused, env)
	}
	if len(c.unused) > maxUnused {
		_ = os.RemoveAll(c.copies[c.unused[0]].dir) // Close tries again
		delete(c.copies, c.unused[0])
		c.unused = c.unused[1:]
	}
}

// fetch unpacks nothing before it has verified the whole archive.
func (c *Cache) fetch(ctx context.Context, env, parent string) (dir, entry string, err error) {
	bucket, err := bundle.Bucket(ctx, c.nc, c.namespace)
	if err != nil {
		return "", "", err
	}
	archive, err := os.CreateTemp(parent, "archive-")
	if err != nil {
		return "", "", err
	}
	defer os.Remove(archive.Name())
	defer archive.Close()
	if err := bundle.Fetch(ctx, bucket, env, archive); err != nil {
		return "", "", err
	}
	if dir, err = os.MkdirTemp(parent, ""); err != nil {
		return "", "", err
	}
	if entry, err = bundle.Unpack(bufio.NewReader(io.NewSectionReader(archive, 0, bundle.MaxBytes)), dir); err != nil {
		return "", "", errors.Join(err, os.RemoveAll(dir))
	}
	return dir, entry, nil
}
