package throttle

import (
	"context"
	"errors"

	"github.com/redis/go-redis/v9"
)

// A commandHook is a hook of go-redis that wraps only single commands.
type commandHook func(ctx context.Context, cmd redis.Cmder, next redis.ProcessHook) error

func (commandHook) DialHook(next redis.DialHook) redis.DialHook { return next }

func (commandHook) ProcessPipelineHook(next redis.ProcessPipelineHook) redis.ProcessPipelineHook {
	return next
}

func (h commandHook) ProcessHook(next redis.ProcessHook) redis.ProcessHook {
	return func(ctx context.Context, cmd redis.Cmder) error { return h(ctx, cmd, next) }
}

// keepMaxClients keeps the error with which a server at its maxclients hangs up. go-redis takes
// any error in answer to HELLO for a sign of an old server, goes on, and reports a broken pipe.
func keepMaxClients(ctx context.Context, cmd redis.Cmder, next redis.ProcessHook) error {
	err := next(ctx, cmd)
	if err != nil && cmd.Name() == "hello" && nameCause(err).Code == codeMaxClients {
		return errors.New(err.Error())
	}
	return err
}
