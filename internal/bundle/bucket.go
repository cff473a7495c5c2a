package bundle

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/taskweir/taskweir/schema"
)

func bucketName(ns schema.Namespace) string { return ns.String() + "-bundles" }

// Stream returns the stream behind a namespace's object store of bundles, in the
// layout that NATS gives object stores. Each object is named by its environment.
func Stream(ns schema.Namespace) jetstream.StreamConfig {
	name := bucketName(ns)
	return jetstream.StreamConfig{
		Name: "OBJ_" + name, Subjects: []string{"$O." + name + ".C.>", "$O." + name + ".M.>"},
		Discard: jetstream.DiscardNew, AllowRollup: true, AllowDirect: true,
	}
}

// Bucket opens that object store.
func Bucket(ctx context.Context, nc *nats.Conn, ns schema.Namespace) (jetstream.ObjectStore, error) {
	js, err := jetstream.New(nc)
	if err != nil {
		return nil, err
	}
	bucket, err := js.ObjectStore(ctx, bucketName(ns))
	if errors.Is(err, jetstream.ErrBucketNotFound) {
		err = errors.New("no coordinator has made it, or NATS had no room for it")
	}
	if err != nil {
		return nil, schema.Errorf(schema.CodeUnavailable, "open the object store %s: %v", bucketName(ns), err)
	}
	return bucket, nil
}

// Fetch writes the archive of env to w. After an error, what it wrote is not to be trusted.
func Fetch(ctx context.Context, bucket jetstream.ObjectStore, env string, w io.Writer) error {
	object, err := bucket.Get(ctx, env)
	if errors.Is(err, jetstream.ErrObjectNotFound) {
		return NotFound(env)
	} else if err != nil {
		return err
	}
	// A read of the object respects the deadline of ctx, but ignores its cancellation.
	from, to := io.Pipe()
	defer from.Close()
	defer context.AfterFunc(ctx, func() { to.CloseWithError(context.Cause(ctx)) })()
	go func() {
		defer object.Close()
		_, err := io.Copy(to, object)
		to.CloseWithError(err)
	}()
	hash := sha256.New()
	switch n, err := io.Copy(io.MultiWriter(w, hash), io.LimitReader(from, MaxBytes+1)); {
	case err != nil:
		return err
	case n > MaxBytes:
		return errTooLarge
	case envOf(hash.Sum(nil)) != env:
		return fmt.Errorf("what is stored under its name has the digest %s", envOf(hash.Sum(nil)))
	}
	return nil
}

// NotFound returns the error for a bundle that is not stored.
func NotFound(env string) error {
	return schema.Errorf(schema.CodeNotFound, "no bundle %s is uploaded", env)
}

// CheckEnv reports why env cannot name a bundle, or nil.
func CheckEnv(env string) error {
	sum, err := hex.DecodeString(strings.TrimPrefix(env, schema.BundlePrefix))
	if err != nil || len(sum) != sha256.Size || envOf(sum) != env {
		return schema.Errorf(schema.CodeInvalidRequest, "%.100q is not %s and 64 hexadecimal digits in lower case", env, schema.BundlePrefix)
	}
	return nil
}

func envOf(sum []byte) string { return schema.BundlePrefix + hex.EncodeToString(sum) }
