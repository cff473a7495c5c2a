package client

import (
	"context"
	"slices"

	"github.com/taskweir/taskweir/schema"
)

// A Receipt stands for one submission that JetStream has stored. See [Client.Duplicates].
type Receipt struct {
	// ID is that of the task, group or graph.
	ID string

	// sequence is the place of its message in the intake. It is zero if there is nothing to ask.
	sequence uint64
	// repeated says that an earlier submission in the same message has the id.
	repeated bool
}

// Duplicates reports, for each receipt, whether its id was taken already. Such a submission ran
// nothing, and the status and the result under its id are those of the earlier one.
//
// It asks a coordinator once, and only about ids that the caller chose. A submission that had to be
// sent twice is not reported, because its own first copy may have taken the id.
func (c *Client) Duplicates(ctx context.Context, receipts ...Receipt) ([]bool, error) {
	duplicate := make([]bool, len(receipts))
	for next := 0; next < len(receipts); {
		first, sequences := next, map[string]uint64{}
		for ; next < len(receipts) && len(sequences) < schema.MaxWatchIDs && sequences[receipts[next].ID] == 0; next++ {
			if r := receipts[next]; r.sequence != 0 {
				sequences[r.ID] = r.sequence
			}
		}
		taken, err := c.takenIDs(ctx, sequences)
		if err != nil {
			return nil, err
		}
		for i, r := range receipts[first:next] {
			duplicate[first+i] = r.repeated || r.sequence != 0 && slices.Contains(taken, r.ID)
		}
	}
	return duplicate, nil
}

func (c *Client) takenIDs(ctx context.Context, sequences map[string]uint64) ([]string, error) {
	if len(sequences) == 0 {
		return nil, nil
	}
	reply, err := ask[schema.WatchReply](ctx, c, schema.OpWatch, schema.WatchRequest{IDs: []string{}, Sequences: sequences})
	return reply.Duplicates, err
}

// Duplicate reports whether the id from [WithID] was taken already, so that the future is that of
// an earlier task. See [Client.Duplicates].
func (f *Future[R]) Duplicate(ctx context.Context) (bool, error) {
	if f.receipt == nil {
		return false, nil
	}
	duplicate, err := f.task.client.Duplicates(ctx, *f.receipt)
	return err == nil && duplicate[0], err
}

// issueReceipts gives a receipt to each draft of a stored message whose id the caller chose.
func (m message) issueReceipts(sequence uint64) {
	seen := map[string]bool{}
	for i := range m.drafts {
		d := &m.drafts[i]
		if !d.named {
			continue
		}
		d.receipt = &Receipt{ID: d.ID, sequence: sequence, repeated: seen[d.ID]}
		seen[d.ID] = true
	}
}

// withReceipts gives each future the receipt of the draft that made its task.
func withReceipts[R any](futures []*Future[R], drafts []draft) []*Future[R] {
	rest := futures
	for i := range drafts {
		n := min(drafts[i].tasks(), len(rest))
		for _, f := range rest[:n] {
			f.receipt = drafts[i].receipt
		}
		rest = rest[n:]
	}
	return futures
}
