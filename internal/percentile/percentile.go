// Package percentile summarizes latencies in the same way for "taskweir bench" and test/bench.
package percentile

import (
	"cmp"
	"slices"
)

// Of returns the lowest of values that percent of them do not exceed.
// It sorts values, which must not be empty.
func Of[T cmp.Ordered](values []T, percent int) T {
	slices.Sort(values)
	rank := (len(values)*percent + 99) / 100
	return values[max(rank, 1)-1]
}
