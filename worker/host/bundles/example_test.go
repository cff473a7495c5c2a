//go:build unix

package bundles_test

import (
	"context"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"time"

	"github.com/taskweir/taskweir/client"
	"github.com/taskweir/taskweir/schema"
	"github.com/taskweir/taskweir/worker"
	"github.com/taskweir/taskweir/worker/host"
	"github.com/taskweir/taskweir/worker/host/bundles"
	"github.com/taskweir/taskweir/worker/internal/example"
)

const script = `
import json

answers = open(4, "w", buffering=1)
print(json.dumps({"ready": True}), file=answers)
for task in map(json.loads, open(3)):
    print(json.dumps({"id": task["id"], "result": task["args"].upper()}), file=answers)
`

func ExampleNewCache() {
	nc, stop := example.Serve()
	defer stop()

	// This worker has no code for the type, and runs whatever clients upload.
	cache := bundles.NewCache(nc, bundles.Config{})
	defer cache.Close()
	upper := schema.Define[string, string]("text.upper")
	w := example.Must(worker.New(nc, worker.Config{}))
	if err := w.RegisterHost(upper.Type(), "", host.Config{Bundles: cache}); err != nil {
		log.Panic(err)
	}
	defer example.Background(w.Run)()

	dir := example.Must(os.MkdirTemp("", "upper"))
	defer os.RemoveAll(dir)
	example.Must(0, os.WriteFile(filepath.Join(dir, "host.py"), []byte(script), 0o600))

	// A task whose host cannot be set up waits, so the wait needs an end.
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	c := example.Must(client.New(nc, client.Config{}))
	defer c.Close()
	bundle := example.Must(c.UploadBundle(ctx, dir, "python3 host.py"))
	future := example.Must(client.Submit(ctx, c, upper, "over the weir", client.WithEnv(bundle.Env)))
	fmt.Println(future.Wait(ctx))
	// Output: OVER THE WEIR <nil>
}
