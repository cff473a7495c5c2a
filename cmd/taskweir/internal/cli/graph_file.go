package cli

import (
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/spf13/pflag"

	"github.com/taskweir/taskweir/cmd/taskweir/internal/input"
	"github.com/taskweir/taskweir/internal/record"
	"github.com/taskweir/taskweir/schema"
)

// A graphFile holds the flags for reading a graph.
type graphFile struct {
	encoding string
}

func (f *graphFile) register(flags *pflag.FlagSet) { registerEncoding(flags, &f.encoding) }

// read returns the valid graph in the named file, or in standard input for "-".
func (f *graphFile) read(ctx context.Context, name string, source io.Reader) (schema.Submission, error) {
	if name == "-" {
		name = "standard input"
	} else {
		file, err := openFile(ctx, name)
		if err != nil {
			return schema.Submission{}, err
		}
		defer file.Close()
		source = file
	}
	return interruptible(ctx, func() (s schema.Submission, _ error) {
		if err := f.decode(&s, name, source); err != nil {
			return s, fmt.Errorf("%s: %w", name, err)
		}
		return s, nil
	})
}

func (f *graphFile) decode(s *schema.Submission, name string, source io.Reader) error {
	text, err := input.ReadSubmission(source, name, f.encoding)
	if err != nil {
		return err
	}
	if err := s.UnmarshalJSON(text); err != nil && text[0] == '{' {
		return err
	}
	if s.Graph == nil {
		return errors.New(`it must be an object whose field "graph" lists the nodes`)
	}
	return s.Validate()
}

// flatten returns the nodes of a valid graph as they would be stored, without states.
func flatten(s *schema.Submission) []schema.NodeStatus {
	draft := record.NewGraphDraft(s, record.Arrival{})
	nodes := make([]schema.NodeStatus, len(draft.Nodes))
	for i := range nodes {
		nodes[i] = draft.Describe(i)
		nodes[i].Status.Type = draft.Node(i).Spec.Type
	}
	return nodes
}
