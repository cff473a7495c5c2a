package demo

import (
	"context"
	"encoding/json"

	"github.com/taskweir/taskweir/schema"
	"github.com/taskweir/taskweir/worker/flow"
)

// Approval is a flow that pauses, and ends with the args of the resume request.
var Approval = schema.Define[json.RawMessage, json.RawMessage]("demo.approval")

var (
	ask    = flow.DefineStep[json.RawMessage]("ask")
	decide = flow.DefineStep[json.RawMessage]("decide")
)

type approvalRun = flow.Run[struct{}, json.RawMessage]

var approval = flow.New(Approval, ask,
	flow.On(ask, func(context.Context, *approvalRun, json.RawMessage) (*flow.Move, error) {
		return flow.Pause(decide), nil
	}),
	flow.On(decide, func(_ context.Context, r *approvalRun, answer json.RawMessage) (*flow.Move, error) {
		return r.End(answer), nil
	}))
