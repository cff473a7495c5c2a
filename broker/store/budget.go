package store

import (
	"context"
	"fmt"
)

// A NATS server cuts a connection that has 64 MiB waiting to be sent to it. So every read first
// reserves the bytes that its answers may have, out of one budget for the whole store.
const (
	answerBudget = 32 << 20

	// maxMessage is the size of the largest message in any stream.
	maxMessage = 1 << 20
	// recordBytes is the size of a record that has used up its inlineBudget.
	recordBytes = inlineBudget + 8<<10
	// blobWeight makes blobs use only a part of the budget. Unlike records, they are always as large
	// as what is reserved, and heartbeats have to wait behind them.
	blobWeight = 4
	// tiny is the size of a read that must not wait behind others, such as one that renews a lease.
	tiny = 0
)

// inBase64 returns the size that n bytes have in an answer of STREAM.MSG.GET.
func inBase64(n int) int { return n + n/3 }

// reserve waits until the budget has room for answers of that many bytes. Call release when they
// have arrived, and reserve nothing else before that.
func (p *pipe) reserve(ctx context.Context, bytes int) (release func(), err error) {
	if bytes == tiny {
		return func() {}, nil
	}
	share := int64(min(bytes, answerBudget))
	if err := p.budget.Acquire(ctx, share); err != nil {
		return nil, fmt.Errorf("wait for the other reads of large values: %w", err)
	}
	return func() { p.budget.Release(share) }, nil
}
