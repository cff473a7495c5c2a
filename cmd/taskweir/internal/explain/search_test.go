package explain

import (
	"context"
	"errors"
	"strings"
	"testing"

	"github.com/taskweir/taskweir/client"
	"github.com/taskweir/taskweir/internal/testbed"
	"github.com/taskweir/taskweir/schema"
	"github.com/taskweir/taskweir/test/taskweirtest"
	"github.com/taskweir/taskweir/worker/flow"
)

func TestOnlyWaitsThatNeedSomeoneAreTold(t *testing.T) {
	t.Parallel()
	for code, want := range map[schema.ReasonCode]bool{
		schema.ReasonStalled: true, schema.ReasonRecovering: true, "of_a_later_version": true,
		schema.ReasonBusy: false, schema.ReasonRateLimit: false, schema.ReasonNotDue: false,
	} {
		notice, told := noticeOf(&schema.Status{State: schema.StateQueued, Reason: &schema.Reason{Code: code, Message: "the cause"}})
		if told != want || told && notice.Reason != "the cause" {
			t.Errorf("%s gave %+v, %v", code, notice, told)
		}
	}
}

func TestASearchFindsWhatHoldsUpTheChildrenOfAFlow(t *testing.T) {
	t.Parallel()
	s := taskweirtest.Start(t)
	parent, broken, unhandled := schema.Define[int, int]("parent"), schema.Define[int, int]("broken"), schema.Define[int, int]("unhandled")
	first, sum := flow.DefineStep[int]("first"), flow.DefineStep[flow.Outcomes[int]]("sum")
	type run = flow.Run[struct{}, int]
	flow.Handle(s.Worker, flow.New(parent, first,
		flow.On(first, func(context.Context, *run, int) (*flow.Move, error) {
			return flow.Children(sum, flow.Task(broken, 1), flow.Task(unhandled, 1)), nil
		}),
		flow.On(sum, func(_ context.Context, r *run, _ flow.Outcomes[int]) (*flow.Move, error) { return r.End(0), nil })))
	flow.Handle(s.Worker, flow.New(broken, first,
		flow.On(first, func(context.Context, *run, int) (*flow.Move, error) { return nil, errors.New("out of ink") })))
	if _, err := client.Submit(t.Context(), s.Client, parent, 0, client.WithID("p")); err != nil {
		t.Fatal(err)
	}

	testbed.Eventually(t, "both causes to be found", func() bool {
		look := search{client: s.Client, pending: []string{"gone", "p"}}
		if look.run(t.Context()) != nil || len(look.notices) != 2 {
			return false
		}
		reasons := look.notices[0].Reason + look.notices[1].Reason
		return strings.Contains(reasons, "out of ink") && strings.Contains(reasons, `no worker handles type "unhandled"`)
	})
}
