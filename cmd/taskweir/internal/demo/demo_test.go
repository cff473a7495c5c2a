package demo_test

import (
	"context"
	"encoding/json"
	"errors"
	"testing"

	"github.com/taskweir/taskweir/client"
	"github.com/taskweir/taskweir/cmd/taskweir/internal/demo"
	"github.com/taskweir/taskweir/internal/testbed"
	"github.com/taskweir/taskweir/schema"
	"github.com/taskweir/taskweir/test/taskweirtest"
)

func TestDemoTypes(t *testing.T) {
	t.Parallel()
	system := taskweirtest.Start(t)
	demo.Register(system.Worker)
	ctx, cancel := context.WithTimeout(t.Context(), testbed.Patience)
	defer cancel()
	submit := func(typ, args string) *client.Future[json.RawMessage] {
		def := schema.Define[json.RawMessage, json.RawMessage](typ)
		future, err := client.Submit(ctx, system.Client, def, json.RawMessage(args), client.WithMaxAttempts(1))
		if err != nil {
			t.Fatal(err)
		}
		return future
	}

	const awkward = `[9007199254740993,[],{},null,"\u0000<"]`
	for _, c := range []struct {
		typ, args, want string
		err             error
	}{
		{"demo.echo", awkward, awkward, nil},
		{"demo.echo", "null", "null", nil},
		{"demo.sleep", `{"ms":1}`, `{"ms":1}`, nil},
		{"demo.sleep", `{"ms":-1}`, "", schema.ErrHandler},
		{"demo.sleep", `{"ms":"1"}`, "", schema.ErrInvalidTask},
		{"demo.fail", "7", "", demo.ErrFail},
		{"demo.count", `{"to":11}`, "6", nil},
		{"demo.count", `{"to":-1}`, "0", nil},
	} {
		if got, err := submit(c.typ, c.args).Wait(ctx); string(got) != c.want || !errors.Is(err, c.err) {
			t.Errorf("%s %s: %s, %v; want %s, %v", c.typ, c.args, got, err, c.want, c.err)
		}
	}

	endless := submit("demo.count", `{"to":9000000000000000000}`)
	testbed.Eventually(t, "the count shows progress", func() bool {
		status, err := system.Client.Get(ctx, endless.ID())
		return err == nil && status.Progress != nil
	})
	if err := endless.Cancel(ctx); err != nil {
		t.Fatal(err)
	}
	testbed.Eventually(t, "the count stops", func() bool {
		stats, err := system.Client.Stats(ctx)
		return err == nil && stats.Running == 0
	})
}
