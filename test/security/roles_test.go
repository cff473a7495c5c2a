package security

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"

	"github.com/taskweir/taskweir/internal/testbed"
)

const configDir = "../../deployments/nats/"

// A site is a namespace on a server that has the accounts of deployments/nats.
type site struct {
	t              *testing.T
	url, namespace string
}

func (s site) password(role string) string {
	return secret + s.namespace + strings.Replace(role, "uploader", "operator", 1)
}

func (s site) as(role string) user {
	u := user{t: s.t}.with("--nats", s.url, "--namespace", s.namespace, "--nats-user", s.namespace+"-"+role).
		withEnv("TASKWEIR_NATS_PASSWORD=" + s.password(role))
	if role == "client" || role == "operator" {
		return u.with("--nats-inbox-prefix", s.namespace+".reply."+role)
	}
	return u
}

func (s site) connect(role string) *nats.Conn {
	options := []nats.Option{
		nats.UserInfo(s.namespace+"-"+role, s.password(role)),
		nats.ErrorHandler(func(*nats.Conn, *nats.Subscription, error) {}), // see LastError
	}
	if role == "client" {
		options = append(options, nats.CustomInboxPrefix(s.namespace+".reply.client"))
	}
	return testbed.Connect(s.t, s.url, options...)
}

// refused checks that NATS refuses what try does on a new connection.
func (s site) refused(role, what string, try func(*nats.Conn) error) {
	s.t.Helper()
	nc := s.connect(role)
	defer nc.Close()
	if err := errors.Join(try(nc), nc.Flush(), nc.LastError()); !errors.Is(err, nats.ErrPermissionViolation) {
		s.t.Errorf("a %s may %s: %v", role, what, err)
	}
}

func newSite(t *testing.T) site {
	t.Helper()
	return site{t, startNATS(t, must(server.ProcessConfigFile(configDir+"nats.conf"))), "taskweir"}
}

func TestEachRoleDoesItsWork(t *testing.T) {
	t.Parallel()
	s, redis := newSite(t), testbed.Redis(t).URL()
	client, operator := s.as("client"), s.as("operator")
	services := []*testbed.Process{
		s.as("coordinator").start("coordinator --http 127.0.0.1:0 --redis " + redis),
		s.as("coordinator").start("coordinator --redis " + redis),
		s.as("worker").start("worker --demo"),
	}
	receipts := must(s.connect("coordinator").SubscribeSync("taskweir.coordinator.*.receipt.>"))

	client.can("submit demo.echo 417 --job j --id one --wait", "417")
	client.can("submit demo.echo 418 --id one --wait", "stored already")
	client.can("job wait j", "")
	client.with(writeFile(t, "args.jsonl", `"`+strings.Repeat("large", 100_000)+`"`)).can("map demo.echo", "large")
	client.can(`submit demo.sleep {"ms":600000} --id long`, "long")
	client.can("cancel long", "canceled")
	client.can("retry long", "long")
	client.can("submit demo.approval --id flow", "flow")
	client.can("history flow", "")
	client.can("get one", "completed")
	client.can("stats", "demo.echo")
	must(receipts.NextMsg(testbed.Patience))

	nc := s.connect("client")
	events := must(nc.SubscribeSync("taskweir.reply.client.events"))
	answer := must(nc.Request("taskweir.api.run", []byte(`{"type": "demo.echo", "args": 417, "events": "final", "reply_to": "`+events.Subject+`"}`), testbed.Patience))
	for _, msg := range []*nats.Msg{answer, must(events.NextMsg(testbed.Patience))} {
		if !strings.Contains(string(msg.Data), `"result":417`) {
			t.Errorf("got %s on %s", msg.Data, msg.Subject)
		}
	}

	operator.can("pause demo.fail", "")
	operator.can("limits", "demo.fail")
	client.can("limits", "demo.fail")
	operator.can("workers", "demo.echo")
	operator.can("list", "one")
	operator.can("schedule create hourly demo.fail --every 1h", "hourly")
	operator.can("schedule delete hourly", "")
	operator.can("cancel --type demo.sleep", "1")
	operator.can("delete --type demo.echo", "3")
	for _, p := range services {
		if strings.Contains(p.Output(), "Violation") {
			t.Errorf("%s lacks a permission", p)
		}
	}

	for _, line := range []string{"pause demo.echo", "schedule create s demo.echo --every 1h", "cancel --type demo.sleep", "delete long", "list", "workers"} {
		client.cannot(line, "Permissions Violation for Publish")
	}
	client.with("--nats-inbox-prefix=").cannot("stats", "--nats-inbox-prefix")
}

func TestNoRoleDoesAnothersWork(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	const (
		storage = " taskweir.store.meta.control.all $JS.API.STREAM.MSG.GET.taskweir~RECORDS" +
			" $JS.API.CONSUMER.MSG.NEXT.taskweir~INTAKE.coordinators taskweir.coordinator.all.sweep"
		working = " $JS.API.DIRECT.GET.taskweir~RECORDS taskweir.worker.sync taskweir.worker.sync.c taskweir.worker.usage taskweir.worker.session.s taskweir.coordinator.c.receipt.s.1"
		control = " $O.taskweir-bundles.M.x taskweir.api.limits taskweir.api.set_schedule taskweir.api.delete_schedule taskweir.api.bulk taskweir.api.delete"
		traffic = " > taskweir.> taskweir.submit taskweir.api.run taskweir.store.> taskweir.reply.> taskweir.coordinator.>"
	)
	for role, forbidden := range map[string]struct{ publish, subscribe string }{
		"client":      {storage + working + control + " taskweir.reply.operator.x", traffic + " _INBOX.> taskweir.reply.operator.x taskweir.worker.session.*"},
		"operator":    {storage + working, traffic + " _INBOX.> taskweir.reply.client.x taskweir.worker.session.*"},
		"worker":      {storage + control + " taskweir.submit taskweir.api.get taskweir.worker.session.s", traffic},
		"uploader":    {storage + " taskweir.submit taskweir.worker.sync", traffic + " taskweir.worker.session.*"},
		"coordinator": {"$JS.API.STREAM.DELETE.taskweir~RECORDS shop.submit", "shop.>"},
	} {
		for subject := range strings.FieldsSeq(forbidden.publish) {
			s.refused(role, "publish on "+subject, func(nc *nats.Conn) error { return nc.Publish(subject, nil) })
		}
		for subject := range strings.FieldsSeq(forbidden.subscribe) {
			s.refused(role, "subscribe to "+subject, func(nc *nats.Conn) error {
				_, err := nc.SubscribeSync(subject)
				return err
			})
		}
	}
}

func TestNoReplySubjectReachesTheStreams(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.as("coordinator").start("coordinator --redis " + testbed.Redis(t).URL())
	inside, client := s.connect("coordinator"), s.connect("client")
	const target = "taskweir.store.unused"
	arrivals := must(inside.SubscribeSync(target))
	if err := inside.Flush(); err != nil {
		t.Fatal(err)
	}
	request := func(subject, body string, header nats.Header) []byte {
		return must(client.RequestMsg(&nats.Msg{Subject: subject, Data: []byte(body), Header: header}, testbed.Patience)).Data
	}

	if err := errors.Join(
		client.PublishRequest("taskweir.submit", target, []byte(`{"type": "t"}`)),
		client.PublishRequest("taskweir.api.stats", target, nil),
	); err != nil {
		t.Fatal(err)
	}
	request("taskweir.submit", `{"type": "t", "id": "a", "reply_to": "`+target+`"}`, nil)
	request("taskweir.submit", `{"type": "t", "id": "b"}`, nats.Header{"Taskweir-Reply-To": {target}})
	request("taskweir.submit", `{"type": "t", "id": "c"}`, nats.Header{"Taskweir-Answer-To": {target}})
	for _, id := range []string{"a", "b", "c"} {
		if status := request("taskweir.api.get", `{"id": "`+id+`"}`, nil); !strings.Contains(string(status), "invalid_task") {
			t.Errorf("task %s was not refused: %s", id, status)
		}
	}

	// From inside the account the ack does arrive, and it must be the first to.
	if err := inside.PublishRequest("taskweir.submit", target, []byte(`{"type": "t"}`)); err != nil {
		t.Fatal(err)
	}
	var ack struct{ Seq int }
	if first := must(arrivals.NextMsg(testbed.Patience)).Data; json.Unmarshal(first, &ack) != nil || ack.Seq != 5 {
		t.Errorf("a client had %s sent to %s", first, target)
	}
}

func TestNamespacesShareServers(t *testing.T) {
	t.Parallel()
	// The second namespace is added as docs/security.md says.
	accounts := readFile(configDir + "taskweir.conf")
	config := writeFile(t, "nats.conf", strings.Replace(readFile(configDir+"nats.conf"), "include ", "include ./shop.conf\ninclude ", 1))
	for _, name := range []string{"taskweir", "shop"} {
		text := strings.NewReplacer("taskweir", name, "TASKWEIR", strings.ToUpper(name)).Replace(accounts)
		if err := os.WriteFile(filepath.Join(filepath.Dir(config), name+".conf"), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	apart, together := startNATS(t, must(server.ProcessConfigFile(config))), testbed.NATS(t).URL()

	for _, as := range []func(namespace, role string) user{
		func(namespace, role string) user { return site{t, apart, namespace}.as(role) },
		func(namespace, _ string) user { return user{t: t}.with("--nats", together, "--namespace", namespace) },
	} {
		redis := testbed.Redis(t).URL()
		for _, namespace := range []string{"taskweir", "shop"} {
			as(namespace, "coordinator").start("coordinator --redis " + redis)
			as(namespace, "worker").start(fmt.Sprintf("worker --demo --name %s-hand", namespace))
		}
		as("taskweir", "operator").can("pause demo.echo", "")
		as("taskweir", "client").can("submit demo.echo 1 --id same", "same")
		as("shop", "client").cannot("get same", "same")
		as("shop", "client").can("submit demo.echo 417 --id same --wait", "417")
		as("taskweir", "client").can("get same", "queued")
		if workers := as("shop", "operator").can("workers", "shop-hand"); strings.Contains(workers, "taskweir-hand") {
			t.Errorf("one namespace sees the other's worker:\n%s", workers)
		}
	}
	site{t, apart, "shop"}.as("operator").with("--namespace", "taskweir").cannot("stats", "Permissions Violation")
}
