package sessions

import (
	"errors"
	"fmt"
	"unicode/utf8"

	"github.com/taskweir/taskweir/coordinator/internal/lease"
	"github.com/taskweir/taskweir/coordinator/internal/tasks"
	"github.com/taskweir/taskweir/coordinator/internal/transport"
	"github.com/taskweir/taskweir/internal/codec"
	"github.com/taskweir/taskweir/internal/field"
	"github.com/taskweir/taskweir/internal/label"
	"github.com/taskweir/taskweir/internal/protocol"
	"github.com/taskweir/taskweir/internal/record"
	"github.com/taskweir/taskweir/schema"
)

// maxStuckBytes has room for the longest id, type and key.
const maxStuckBytes = 4 << 10

// A workerSync is a [protocol.Sync] that has been checked, with its leases parsed.
type workerSync struct {
	protocol.Sync
	reports []tasks.Report
	started []lease.Token // the standbys that the outcomes name
	holding []lease.Token
}

func parseSync(data []byte, now record.Time) (*workerSync, error) {
	sync, err := codec.ReadSync(data)
	if err != nil {
		return nil, err
	}
	s := &workerSync{Sync: sync}
	switch {
	case !utf8.Valid(data):
		return nil, errors.New("the message is not UTF-8")
	case s.Version != protocol.Version:
		return nil, fmt.Errorf("the worker speaks protocol version %d, and this coordinator speaks %d", s.Version, protocol.Version)
	case !transport.IsName(s.Session):
		return nil, fmt.Errorf(`field "session" must be 1 to %d letters, digits, '_' and '-'`, protocol.MaxNameBytes)
	case len(s.Worker) > protocol.MaxNameBytes:
		return nil, fmt.Errorf(`field "worker" has %d bytes, and the limit is %d`, len(s.Worker), protocol.MaxNameBytes)
	}
	return s, errors.Join(s.parseReports(), s.parseStarts(), s.parseHeartbeat(now))
}

func (s *workerSync) parseReports() error {
	s.reports = make([]tasks.Report, 0, len(s.Progress)+len(s.Outcomes))
	for _, progress := range s.Progress {
		l, err := lease.Parse(progress.Lease)
		if err != nil {
			return err
		}
		if len(progress.Value) > 0 && len(progress.Value) <= schema.MaxProgressBytes {
			s.reports = append(s.reports, tasks.Report{Token: l, Progress: progress.Value})
		}
	}
	for i := range s.Outcomes {
		l, err := lease.Parse(s.Outcomes[i].Lease)
		if err != nil {
			return err
		}
		s.reports = append(s.reports, tasks.Report{Token: l, Outcome: &s.Outcomes[i]})
	}
	return nil
}

func (s *workerSync) parseStarts() error {
	for i := range s.Outcomes {
		if s.Outcomes[i].Next == "" {
			continue
		}
		l, err := lease.Parse(s.Outcomes[i].Next)
		if err != nil {
			return fmt.Errorf(`field "next": %w`, err)
		}
		s.started = append(s.started, l)
	}
	return nil
}

func (s *workerSync) parseHeartbeat(now record.Time) (err error) {
	beat := s.Heartbeat
	if beat == nil {
		return nil
	}
	if err := checkHeartbeat(beat); err != nil {
		return err
	}
	s.holding = make([]lease.Token, len(beat.Holding))
	for i, token := range beat.Holding {
		if s.holding[i], err = lease.Parse(token); err != nil {
			return err
		}
		if record.Time(s.holding[i].Stamp) > now.Add(schema.MaxDelay) { // the throttle would set its clock by it
			return fmt.Errorf("the lease %.200q is from the far future", token)
		}
	}
	return nil
}

// checkHeartbeat checks what a heartbeat says of the worker.
func checkHeartbeat(beat *protocol.Heartbeat) error {
	switch {
	case beat.Capacity < 0 || beat.Capacity > protocol.MaxCapacity:
		return fmt.Errorf(`field "capacity": %d is not between 0 and %d`, beat.Capacity, protocol.MaxCapacity)
	case beat.Priority < -protocol.MaxPriority || beat.Priority > protocol.MaxPriority:
		return fmt.Errorf(`field "priority": %d is not between %d and %d`, beat.Priority, -protocol.MaxPriority, protocol.MaxPriority)
	case len(beat.Types) > protocol.MaxTypes:
		return fmt.Errorf(`field "types" has %d entries, and the limit is %d`, len(beat.Types), protocol.MaxTypes)
	case len(beat.Warm) > protocol.MaxWarm:
		return fmt.Errorf(`field "warm" has %d entries, and the limit is %d`, len(beat.Warm), protocol.MaxWarm)
	case len(beat.Stuck) > protocol.MaxStuck:
		return fmt.Errorf(`field "stuck" has %d entries, and the limit is %d`, len(beat.Stuck), protocol.MaxStuck)
	}
	for _, stuck := range beat.Stuck {
		if size := len(stuck.ID) + len(stuck.Type) + len(stuck.Key); size > maxStuckBytes {
			return fmt.Errorf(`field "stuck" has an entry of %d bytes, and the limit is %d`, size, maxStuckBytes)
		}
	}
	for _, typ := range beat.Types {
		if err := schema.ValidateType(typ); err != nil {
			return fmt.Errorf(`field "types": %w`, err)
		}
	}
	for _, warm := range beat.Warm {
		if err := schema.ValidateType(warm.Type); err != nil {
			return fmt.Errorf(`in "warm", field "type": %w`, err)
		}
		if err := field.CheckName(warm.Env); warm.Env != "" && err != nil {
			return fmt.Errorf(`in "warm", field "env": %w`, err)
		}
	}
	if err := checkSteps(beat.Steps); err != nil {
		return fmt.Errorf(`field "steps": %w`, err)
	}
	if err := label.Validate(beat.Labels); err != nil {
		return fmt.Errorf(`field "labels": %w`, err)
	}
	return nil
}

func checkSteps(flows map[string][]string) error {
	count := 0
	for typ, steps := range flows {
		if err := schema.ValidateType(typ); err != nil {
			return err
		}
		for _, step := range steps {
			if err := protocol.ValidateStep(step); err != nil {
				return err
			}
		}
		count += len(steps)
	}
	if count > protocol.MaxSteps {
		return fmt.Errorf("it has %d steps, and the limit is %d", count, protocol.MaxSteps)
	}
	return nil
}
