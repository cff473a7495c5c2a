package record_test

import (
	"testing"

	"pgregory.net/rapid"

	"github.com/taskweir/taskweir/internal/record"
	"github.com/taskweir/taskweir/schema"
)

// finished returns the next version of a page, with what was unfinished completed.
func finished(page *record.Record) *record.Record {
	page = page.Clone()
	page.Revision++
	for i := range page.Unfinished().Indexes() {
		page.Complete(i, ran, nil)
	}
	return page
}

func tally(head *record.Record, now record.Time, pages ...*record.Record) bool {
	return head.Tally(pages, now)
}

func TestMembersAreFoundFromTheirIDs(t *testing.T) {
	t.Parallel()
	head, pages := group(129)
	equal(t, "pages", len(pages), 3)
	equal(t, "a full page", pages[1].All(), ^record.Members(0))
	equal(t, "the last page", pages[2].All(), 1)
	equal(t, "order", pages[2].Order(0), arrival.Order+2)
	equal(t, "generations of the head", head.GenerationsOf(head.All()), nil)
	for _, page := range pages {
		for i, task := range page.Tasks {
			equal(t, "id", page.TaskID(i), "g#"+string(task.Args.Data))
			name, index := record.Locate(page.TaskID(i))
			equal(t, "name", name, page.Name())
			equal(t, "index", index, i)
		}
	}
}

func TestAnEmptyGroupIsCompleted(t *testing.T) {
	t.Parallel()
	head, _ := group(0)
	equal(t, "group", head.Tasks[0], record.Task{State: record.Completed, Last: record.Attempt{Finished: arrival.At}})
}

func TestAGroupFollowsItsPages(t *testing.T) {
	t.Parallel()
	head, pages := group(67)
	pages[0].Cancel(0, ran)
	pages[1].Fail(1, ran, schema.Errorf(schema.CodeTimeout, "slow"))
	pages[1].Fail(2, ran, boom)
	equal(t, "an open page moves the group", pages[0].MovesGroup(), false)
	first, failed := finished(pages[0]), finished(pages[1])
	equal(t, "a final page moves the group", failed.MovesGroup(), true)

	tally(head, 1*second, failed)
	equal(t, "state with a page open", head.Tasks[0].State, record.Pending)
	tally(head, 2*second, first)
	equal(t, "members", *head.Members(), schema.Counts{Total: 67, Completed: 64, Failed: 2, Canceled: 1})
	equal(t, "error", lastError(t, head), *schema.Errorf(schema.CodeTimeout, `2 of 67 tasks failed, the first being "g#65"`))
	equal(t, "retryable itself", head.Retryable(), 0)

	retried := failed.Clone()
	retried.Revision++
	retried.Retry(retried.Retryable(), 0)
	equal(t, "a retried page moves the group", retried.MovesGroup(), true)
	tally(head, 3*second, retried)
	equal(t, "group after a retry", head.Tasks[0], record.Task{})
	equal(t, "changed by a late or repeated page", tally(head, 4*second, failed, retried), false)
	tally(head, 5*second, finished(retried))
	equal(t, "group", head.Tasks[0], record.Task{State: record.Canceled, Last: record.Attempt{Finished: 5 * second}})
}

func TestAHeadCountsOnlyItsOwnPages(t *testing.T) {
	t.Parallel()
	head, pages := group(1)
	earlier, beyond := finished(pages[0]), finished(pages[0])
	earlier.Origin.Message--
	beyond.Number++
	equal(t, "changed", tally(head, second, nil, earlier, beyond, finished(single(1))), false)
	equal(t, "owned by no head", (*record.Record)(nil).Owns(pages[0]), false)
}

func TestTheOrderOfTalliesDoesNotMatter(t *testing.T) {
	t.Parallel()
	rapid.Check(t, func(t *rapid.T) {
		size := rapid.IntRange(1, 200).Draw(t, "size")
		head, pages := group(size)
		var versions []*record.Record
		for _, page := range pages {
			page.Fail(rapid.IntRange(0, len(page.Tasks)-1).Draw(t, "failed"), ran, boom)
			failed := finished(page)
			retried := failed.Clone()
			retried.Revision++
			retried.Retry(retried.Retryable(), 0)
			versions = append(versions, failed, failed, retried, finished(retried))
		}
		for _, version := range rapid.Permutation(versions).Draw(t, "order") {
			tally(head, second, version)
		}
		equal(t, "members", *head.Members(), schema.Counts{Total: size, Completed: size})
		equal(t, "group", head.Tasks[0], record.Task{State: record.Completed, Last: record.Attempt{Finished: second}})
	})
}
