package e2e

import (
	"bufio"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/taskweir/taskweir/coordinator"
	"github.com/taskweir/taskweir/internal/testbed"
	"github.com/taskweir/taskweir/schema"
	"github.com/taskweir/taskweir/worker"
	"github.com/taskweir/taskweir/worker/metrics"
)

func TestAStuckHandlerIsNamed(t *testing.T) {
	t.Parallel()
	one := map[string]int{"puppet": 1}
	for code, c := range map[schema.ReasonCode]struct {
		limits      coordinator.Config
		concurrency int
		cause       error
	}{
		schema.ReasonTypeLimit:   {coordinator.Config{MaxRunningType: one}, 2, worker.ErrTimeout},
		schema.ReasonKeyLimit:    {coordinator.Config{MaxRunningPerKey: one}, 2, worker.ErrCanceled},
		schema.ReasonGlobalLimit: {coordinator.Config{MaxRunning: 1}, 2, worker.ErrCanceled},
		schema.ReasonBusy:        {coordinator.Config{}, 1, worker.ErrTimeout},
	} {
		t.Run(string(code), func(t *testing.T) {
			t.Parallel()
			s := single(t, c.limits)
			log, err := os.Create(filepath.Join(t.TempDir(), "log"))
			s.check(err)
			t.Cleanup(func() { _ = log.Close() })
			w, err := worker.New(s.nats.Connect(t), worker.Config{Name: "sick", Concurrency: c.concurrency, Logger: slog.New(slog.NewTextHandler(log, nil))})
			s.check(err)
			p, registry := s.newPuppet(), prometheus.NewRegistry()
			s.check(w.Register("puppet", p.handle))
			s.check(registry.Register(metrics.Instrument(w)))
			testbed.Background(t, "worker", w.Run)

			timeout := map[error]string{worker.ErrTimeout: "1ms", worker.ErrCanceled: "1h"}[c.cause]
			s.submit(`{"type": "puppet", "id": "holder", "key": "k", "max_attempts": 1, "timeout": %q}`, timeout)
			holder := p.expect("holder", 1)
			if timeout == "1h" {
				s.cancel("holder")
			}
			holder.expectStop(c.cause)
			s.submit(`{"type": "puppet", "id": "next", "key": "k"}`)
			testbed.Eventually(t, "the reason to name the holder", func() bool {
				reason := s.get("next").Reason
				return reason != nil && reason.Code == code && strings.Contains(reason.Message, `task "holder" holds a slot on worker "sick"`)
			})
			testbed.Eventually(t, "the log to name the holder", func() bool {
				text, _ := os.ReadFile(log.Name())
				return strings.Contains(string(text), "until it returns\" worker=sick id=holder type=puppet")
			})
			s.wantStuckMetric(registry, 1)

			holder.complete("")
			p.expect("next", 1).complete("")
			s.wantStuckMetric(registry, 0)
		})
	}
}

func (s *system) wantStuckMetric(registry *prometheus.Registry, want float64) {
	s.t.Helper()
	families, err := registry.Gather()
	s.check(err)
	for _, family := range families {
		if family.GetName() == "taskweir_worker_handlers_stuck" && family.GetMetric()[0].GetGauge().GetValue() == want {
			return
		}
	}
	s.t.Errorf("the metric does not count %v stuck handlers", want)
}

func TestExitWhenStuckUnblocksTheType(t *testing.T) {
	t.Parallel()
	s := single(t, coordinator.Config{MaxRunningType: map[string]int{"puppet": 1}, Lease: shortLease})
	w, err := worker.New(s.nats.Connect(t), worker.Config{ExitWhenStuck: time.Millisecond, Logger: s.config.Logger})
	s.check(err)
	sick, ended := s.newPuppet(), make(chan error, 1)
	s.check(w.Register("puppet", sick.handle))
	go func() { ended <- w.Run(s.ctx) }()
	s.submit(`{"type": "puppet", "id": "holder", "max_attempts": 1, "timeout": "1ms"}`)
	sick.expect("holder", 1)
	if err := receive(s, "the worker to end", ended); err == nil || !strings.Contains(err.Error(), `task "holder"`) {
		t.Errorf("the worker ended with %v", err)
	}
	s.submit(`{"type": "puppet", "id": "next"}`)
	s.addPuppet(1).expect("next", 1).complete("")
}

func TestALogThatNobodyReadsHoldsNothingUp(t *testing.T) {
	t.Parallel()
	testbed.Command(t, testbed.Taskweir) // builds it, before the time of a system begins to run
	for _, reader := range []string{"asleep", "gone", "back"} {
		t.Run(reader, func(t *testing.T) {
			t.Parallel()
			s := single(t, coordinator.Config{Lease: never})
			log, stderr, err := os.Pipe()
			s.check(err)
			defer log.Close()
			cmd := testbed.Command(t, testbed.Taskweir, "worker", "--nats", s.nats.URL(), "--concurrency", "1", "--log-level", "debug",
				"--host", `loud=echo '{"ready": true}' >&4; read task <&3; yes chatter | head -n 30000; sleep 600`, "--exec", "echo=cat")
			cmd.Stderr = stderr
			process := testbed.Start(t, cmd)
			s.check(stderr.Close())
			if reader == "gone" {
				s.check(log.Close())
			}
			s.submit(`{"type": "loud", "id": "loud", "max_attempts": 1, "timeout": "2s"}`)
			wantFailure(t, s.wait("loud"), schema.CodeTimeout, "2s")
			s.submit(`{"type": "echo", "id": "next", "args": 1}`)
			wantResult(t, s.wait("next"), "1")

			if reader == "back" {
				awaitLine(t, log, "dropped lines of the log")
			}
			process.Signal(syscall.SIGTERM)
			s.check(process.Wait())
		})
	}
}

func awaitLine(t *testing.T, from *os.File, text string) {
	t.Helper()
	_ = from.SetDeadline(time.Now().Add(testbed.Patience)) // not every system can
	for lines := bufio.NewScanner(from); lines.Scan(); {
		if strings.Contains(lines.Text(), text) {
			return
		}
	}
	t.Errorf("no line has %q", text)
}
