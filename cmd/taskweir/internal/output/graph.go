package output

import (
	"cmp"
	"fmt"
	"strings"
	"time"
	"unicode"

	"github.com/taskweir/taskweir/schema"
)

// Nodes prints a line for each node of a graph.
func (p Printer) Nodes(nodes []schema.NodeStatus) error {
	if p.JSON {
		for i := range nodes {
			if err := Value(p, &nodes[i]); err != nil {
				return err
			}
		}
		return nil
	}
	t := p.table()
	t.row("NODE", "TYPE", "STATE", "TOOK", "WAITS FOR", "ERROR")
	for i := range nodes {
		n, s := &nodes[i], &nodes[i].Status
		t.row(n.Name, cmp.Or(s.Type, "(graph)"), string(s.State), cmp.Or(took(s), "-"),
			cmp.Or(shorten(strings.Join(n.WaitsFor, ", ")), "-"), cmp.Or(shorten(errorText(s.Error)), "-"))
	}
	return t.flush()
}

// NodeEnd prints one line about a node that has ended.
func (p Printer) NodeEnd(s schema.Status) error {
	if p.JSON {
		return Value(p, s)
	}
	line := fmt.Sprintf("%-9s  %s", s.State, s.ID)
	if duration := took(&s); duration != "" {
		line += " (" + duration + ")"
	}
	if s.Error != nil {
		line += ": " + errorText(s.Error)
	}
	return p.Line(line)
}

func took(s *schema.Status) string {
	if s.StartedAt.IsZero() || s.FinishedAt.IsZero() {
		return ""
	}
	return s.FinishedAt.Sub(s.StartedAt).Round(time.Millisecond).String()
}

// A Notation is a language to draw graphs in.
type Notation struct {
	head, foot string
	// task and graph format a number and a label, and link two numbers.
	task, graph, link string
	lineBreak         string
	escape            func(string) string
}

// Notations has the notations by their names.
var Notations = map[string]Notation{
	"mermaid": {
		head: "flowchart LR\n", task: `n%d["%s"]`, graph: `n%d[["%s"]]`, link: "n%d --> n%d",
		lineBreak: "<br>", escape: escapeMermaid,
	},
	"dot": {
		head: "digraph {\n  rankdir=LR\n  node [shape=box]\n", foot: "}\n",
		task: `n%d [label="%s"]`, graph: `n%d [label="%s", peripheries=2]`, link: "n%d -> n%d",
		lineBreak: `\n`, escape: strings.NewReplacer(`\`, `\\`, `"`, `\"`, "&", "&amp;").Replace,
	},
}

// escapeMermaid leaves nothing that Mermaid could take for syntax, Markdown or HTML.
func escapeMermaid(text string) string {
	var safe strings.Builder
	for _, r := range text {
		if r > unicode.MaxASCII || unicode.IsLetter(r) || unicode.IsDigit(r) || strings.ContainsRune(" .,/-", r) {
			safe.WriteRune(r)
		} else {
			fmt.Fprintf(&safe, "#%d;", r)
		}
	}
	return safe.String()
}

// Drawing prints nodes, each of which comes after those that it waits for. Their
// names appear only in labels.
func (p Printer) Drawing(nodes []schema.NodeStatus, in Notation) error {
	text, numbers := []byte(in.head), make(map[string]int, len(nodes))
	for i := range nodes {
		n, shape := &nodes[i], in.task
		if numbers[n.Name] = i; n.Graph {
			shape = in.graph
		}
		lines := []string{in.escape(Escape(n.Name))}
		for _, detail := range []string{n.Status.Type, string(n.Status.State)} {
			if detail != "" {
				lines = append(lines, in.escape(detail))
			}
		}
		text = fmt.Appendf(text, "  "+shape+"\n", i, strings.Join(lines, in.lineBreak))
		for _, other := range n.WaitsFor {
			text = fmt.Appendf(text, "  "+in.link+"\n", numbers[other], i)
		}
	}
	_, err := p.Out.Write(append(text, in.foot...))
	return err
}
