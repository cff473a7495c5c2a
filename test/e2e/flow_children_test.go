package e2e

import (
	"fmt"
	"strings"
	"testing"

	"github.com/taskweir/taskweir/coordinator"
	"github.com/taskweir/taskweir/schema"
	"github.com/taskweir/taskweir/worker"
)

// Far more parents than slots wait for children and grandchildren, as the members of a
// group, in a pack, and as the nodes of a graph.
func TestParentsHoldNoSlotInAnyKindOfRecord(t *testing.T) {
	t.Parallel()
	s := replicated(t, 2, coordinator.Config{MaxRunning: 2, Lease: never})
	s.addTeller()
	const n, args, result = 16, `["pause", "tales tales goto"]`, `"woken ((goto) (goto)) (goto)"`
	var ids, each, pack, nodes []string
	for i := range n {
		each, pack = append(each, args), append(pack, fmt.Sprintf(`{"type": "tale", "id": "b%d", "args": %s}`, i, args))
		ids = append(ids, fmt.Sprint("e#", i), fmt.Sprint("b", i))
	}
	for _, node := range []string{`"name": "first"`, `"name": "second", "needs": ["first"]`} {
		nodes = append(nodes, fmt.Sprintf(`{%s, "type": "tale", "args": %s}`, node, args))
	}
	s.submit(`{"type": "tale", "id": "e", "each": [%s]}`, strings.Join(each, ","))
	s.submit(`[%s]`, strings.Join(pack, ","))
	s.submit(`{"id": "g", "graph": [%s]}`, strings.Join(nodes, ","))

	s.awaitState("g#first", schema.StatePaused)
	for _, id := range append(ids, "g#second", "g#first") {
		s.resume(id, "woken")
	}
	for _, id := range ids {
		wantResult(t, s.wait(id), result)
	}
	wantResult(t, s.wait("e"), "["+strings.Repeat(result+",", n-1)+result+"]")
	wantResult(t, s.wait("g"), `{"first":`+result+`,"second":`+result+`}`)
	s.awaitIdle()
}

func TestCancelAndRetryReachTheChildren(t *testing.T) {
	t.Parallel()
	s := replicated(t, 2, coordinator.Config{})
	p, _ := s.addTeller()
	s.tell("f", "tales puppets")
	const quick, slow = "f#children-2#0#children-2#0", "f#children-2#0#children-2#1"
	first, second := p.next(), p.next()
	if first.ID != quick {
		first, second = second, first
	}
	first.complete("quick")
	wantResult(t, s.wait(quick), `"quick"`)
	if reason := s.awaitState("f", schema.StateWaiting).Reason; !strings.Contains(reason.Message, `"f#children-2"`) {
		t.Errorf("the reason is %+v, want one that names the children", reason)
	}

	s.cancel("f")
	second.expectStop(worker.ErrCanceled)
	second.complete("dropped")
	s.awaitState("f#children-2", schema.StateCanceled)

	s.retryFlow("f")
	p.expect(slow, 2).complete("slow")
	wantResult(t, s.wait("f"), `"((quick) (slow)) (goto)"`)
	p.expectNoMore()
}

func TestRetryingAGraphRecoversItsFlows(t *testing.T) {
	t.Parallel()
	s := single(t, coordinator.Config{})
	s.addTeller()
	s.submit(`{"id": "g", "graph": [{"name": "a", "type": "tale", "args": ["fail", "pause"]}, {"name": "b", "type": "tale", "needs": ["a"]}]}`)
	s.awaitState("g#a", schema.StateSuspended)
	s.retryFlow("g")
	s.awaitState("g#a", schema.StatePaused)
	s.cancel("g")
	s.awaitState("g", schema.StateCanceled)
	s.retryFlow("g")
	s.resume("g#a", "woken")
	wantResult(t, s.wait("g"), `{"a":"fail woken","b":""}`)
}
