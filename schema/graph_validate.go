package schema

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/taskweir/taskweir/internal/field"
)

const (
	maxGraphDepth = 8
	// maxPathBytes limits a node's name together with those of the graphs around it.
	maxPathBytes = 300
	// A graph is stored as one list of all paths and links. These limits keep that list within one message,
	// and bound the links that an inner graph's first nodes inherit.
	maxLinks, maxPathsBytes = 150_000, 400 << 10
)

var errTooDeep = fmt.Errorf("graphs are nested more than %d deep", maxGraphDepth)

func (s *Submission) checkGraph() error {
	switch {
	case s.Graph == nil:
		return nil
	case s.Type != "" || s.Args != nil || s.Each != nil:
		return errors.New(`cannot be given together with "type", "args" or "each"`)
	}
	return new(graphSize).check(s.Graph, scope{})
}

func (s *Submission) checkOnFailure() error {
	switch {
	case s.OnFailure == "":
		return nil
	case s.OnFailure != OnFailureContinue && s.OnFailure != OnFailureStop:
		return fmt.Errorf(`%s is neither "continue" nor "stop"`, field.Quote(string(s.OnFailure)))
	case s.Graph == nil:
		return errors.New(`is only for a "graph"`)
	}
	return nil
}

// A scope is where a graph lies within others.
type scope struct{ depth, pathBytes, inheritedLinks int }

// graphSize counts what a graph has with its inner graphs unfolded.
type graphSize struct{ nodes, links, pathsBytes int }

func (g *graphSize) check(nodes []Node, in scope) error {
	if in.depth > maxGraphDepth {
		return errTooDeep
	}
	indexes := make(map[string]int, len(nodes))
	for i := range nodes {
		n := &nodes[i]
		if err := g.checkNode(n, in); err != nil {
			return fmt.Errorf("%s: %w", describeNode(n.Name, i), err)
		}
		if _, twice := indexes[n.Name]; twice {
			return fmt.Errorf("two nodes are named %s", field.Quote(n.Name))
		}
		indexes[n.Name] = i
	}
	return checkLinks(nodes, indexes)
}

func (g *graphSize) checkNode(n *Node, in scope) error {
	own := scope{in.depth + 1, in.pathBytes + len(n.Name) + len("#"), cmp.Or(len(n.Needs)+len(n.After), in.inheritedLinks)}
	g.nodes, g.links, g.pathsBytes = g.nodes+1, g.links+own.inheritedLinks, g.pathsBytes+own.pathBytes
	switch {
	case g.nodes > MaxNodes:
		return fmt.Errorf("is one too many: a graph has up to %d nodes", MaxNodes)
	case g.links > maxLinks:
		return fmt.Errorf("makes the graph pass its limit of %d dependencies", maxLinks)
	case own.pathBytes > maxPathBytes:
		return fmt.Errorf("its name and those of the graphs around it pass the limit of %d bytes", maxPathBytes)
	case g.pathsBytes > maxPathsBytes:
		return fmt.Errorf("makes the names of the graph pass their limit of %d bytes together", maxPathsBytes)
	}
	task := Submission{
		Type: n.Type, Args: n.Args, Priority: n.Priority, Key: n.Key, Timeout: n.Timeout,
		MaxAttempts: n.MaxAttempts, Backoff: n.Backoff, Requires: n.Requires, Env: n.Env,
	}
	err := cmp.Or(named("name", field.CheckID(n.Name)), named("estimate", checkRange(&n.Estimate, 0, Duration(MaxDelay))))
	if n.Graph != nil {
		if n.Type != "" || n.Args != nil || len(n.Graph) == 0 {
			return cmp.Or(err, named("graph", errors.New(`must have a node, and cannot be given together with "type" or "args"`)))
		}
		task.Graph, err = []Node{}, cmp.Or(err, g.check(n.Graph, own))
	}
	if fault, ok := errors.AsType[*Error](task.Validate()); ok && err == nil {
		return errors.New(fault.Message)
	}
	return err
}

// checkLinks finds dependencies that are missing, and cycles.
func checkLinks(nodes []Node, indexes map[string]int) error {
	const visiting, visited = 1, 2
	states, namedBy := make([]uint8, len(nodes)), make([]int, len(nodes))
	var path []string
	var visit func(i int) error
	visit = func(i int) error {
		n := &nodes[i]
		switch states[i] {
		case visited:
			return nil
		case visiting:
			return cycleError(append(path[slices.Index(path, n.Name):], n.Name))
		}
		states[i], path = visiting, append(path, n.Name)
		links := slices.Concat(n.Needs, n.After)
		for _, name := range links {
			switch j, ok := indexes[name]; {
			case !ok:
				return fmt.Errorf("node %s needs %s, and no node beside it has that name", field.Quote(n.Name), field.Quote(name))
			case namedBy[j] == i+1:
				return fmt.Errorf("node %s needs %s twice", field.Quote(n.Name), field.Quote(name))
			default:
				namedBy[j] = i + 1
			}
		}
		for _, name := range links {
			if err := visit(indexes[name]); err != nil {
				return err
			}
		}
		states[i], path = visited, path[:len(path)-1]
		return nil
	}
	for i := range nodes {
		if err := visit(i); err != nil {
			return err
		}
	}
	return nil
}

func cycleError(names []string) error {
	const shown = 20
	if len(names) > 2*shown {
		names = slices.Concat(names[:shown], []string{fmt.Sprintf("(%d more)", len(names)-2*shown)}, names[len(names)-shown:])
	}
	return fmt.Errorf("has a cycle, in which each node needs the next: %s", strings.Join(names, " -> "))
}
