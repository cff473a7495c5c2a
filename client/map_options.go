package client

import (
	"errors"
	"fmt"

	"github.com/taskweir/taskweir/schema"
)

// The default and the limit of [WithWindow].
const (
	DefaultWindow = 4096
	MaxWindow     = 1 << 20
)

// A MapOption configures [Map]. Every [Option] but [WithID] is one too, and
// applies to each task.
type MapOption interface {
	applyToMap(*mapSettings)
}

type mapOption func(*mapSettings)

func (o mapOption) applyToMap(s *mapSettings) { o(s) }

func (o Option) applyToMap(s *mapSettings) { s.taskOptions = append(s.taskOptions, o) }

// WithWindow sets how many inputs may be read whose outcomes the loop has not
// yet handled: 1 to [MaxWindow]. Reading also pauses while their args and
// results take 32 MiB.
func WithWindow(size int) MapOption {
	return mapOption(func(s *mapSettings) { s.window = size })
}

// WithLowMark sets how far a full window must fall before it is filled again.
// It must be below the window, and is half of it by default.
func WithLowMark(mark int) MapOption {
	return mapOption(func(s *mapSettings) { s.lowMark = &mark })
}

// WithInputOrder yields the outcomes in the order of the inputs. Outcomes that
// wait for an earlier one stay in the window, so one slow task can pause the map.
func WithInputOrder() MapOption {
	return mapOption(func(s *mapSettings) { s.inOrder = true })
}

// WithInputDone has done called with the number of inputs once they are used up.
// It runs on the goroutine of the loop, between two outcomes or after the last.
func WithInputDone(done func(count int)) MapOption {
	return mapOption(func(s *mapSettings) { s.inputDone = done })
}

// WithStored has stored called with the id of each task once it is stored, before its outcome is yielded. With
// [Client.Get], such an id tells why a task waits. It runs on the goroutine that submits, so it must be quick.
func WithStored(stored func(id string)) MapOption {
	return mapOption(func(s *mapSettings) { s.stored = stored })
}

type mapSettings struct {
	window      int
	lowMark     *int
	inOrder     bool
	inputDone   func(count int)
	stored      func(id string)
	taskOptions []Option
	shared      draft // what all tasks have in common
}

func newMapSettings(typ string, opts []MapOption) (s *mapSettings, err error) {
	s = &mapSettings{window: DefaultWindow}
	for _, opt := range opts {
		opt.applyToMap(s)
	}
	if s.lowMark == nil {
		s.lowMark = new(s.window / 2)
	}
	switch s.shared, err = newDraft(typ, schema.EventsFinal, s.taskOptions); {
	case err != nil:
		return nil, err
	case s.shared.named:
		return nil, errors.New("a map cannot take WithID, because it forms its groups as inputs arrive; WithJob names its tasks")
	case s.window < 1 || s.window > MaxWindow:
		return nil, fmt.Errorf("the window must be 1 to %d, not %d", MaxWindow, s.window)
	case *s.lowMark < 0 || *s.lowMark >= s.window:
		return nil, fmt.Errorf("the low mark must be 0 to %d, below the window, not %d", s.window-1, *s.lowMark)
	}
	return s, s.shared.Validate()
}
