package record

import "slices"

// CancelOrder returns the given nodes and the unfinished nodes that depend on them, directly or
// not. Each comes before its dependencies, so none fails because an earlier one was canceled.
func (p *Plan) CancelOrder(states []NodeState, numbers []int) []int {
	order := p.reach(numbers, func(n *PlanNode) []int { return n.Awaited }, func(i int) bool { return states[i].end() == open })
	slices.Reverse(order)
	return order
}

// RetryOrder returns the given nodes and the failed and canceled nodes that they depend on, directly
// or not. Each comes after its dependencies, so none fails again because a later one is still final.
// It leaves out the dependencies that cannot be retried alone.
func (p *Plan) RetryOrder(states []NodeState, numbers []int) []int {
	order := p.reach(numbers, func(n *PlanNode) []int { return n.WaitsFor }, func(i int) bool {
		return states[i].end() != open && states[i].end() != completed
	})
	return slices.DeleteFunc(order, func(i int) bool { return states[i].end().derived() && !slices.Contains(numbers, i) })
}

// reach returns, in the order of the plan, the nodes from and those that edges lead to. It passes
// only through nodes that admit accepts.
func (p *Plan) reach(from []int, edges func(*PlanNode) []int, admit func(int) bool) (numbers []int) {
	reached := make([]bool, len(p.Nodes))
	add := func(i int) {
		if !reached[i] {
			reached[i], numbers = true, append(numbers, i)
		}
	}
	for _, i := range from {
		add(i)
	}
	for n := 0; n < len(numbers); n++ {
		for _, next := range edges(&p.Nodes[numbers[n]]) {
			if admit(next) {
				add(next)
			}
		}
	}
	slices.Sort(numbers)
	return numbers
}
