version: "2"

linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - depguard
    - errorlint
    - forcetypeassert
    - gocritic
    - misspell
    - modernize
    - nolintlint
    - revive
    - unconvert
    - unparam
    - usetesting
  settings:
    # The import rules are those of the layout in docs/architecture.md.
    depguard:
      rules:
        schema:
          files:
            - "${base-path}/schema/**"
            - "${base-path}/internal/field/**"
            - "${base-path}/internal/label/**"
            - "!$test"
          allow:
            - github.com/taskweir/taskweir/internal/field
            - github.com/taskweir/taskweir/internal/label
          list-mode: lax
          deny:
            - {pkg: github.com/taskweir/taskweir, desc: "schema builds on nothing but the rules for fields and labels"}
            - {pkg: github.com/nats-io, desc: "schema only describes messages"}
            - {pkg: github.com/redis, desc: "the SDK does not link Redis"}
        shared:
          files:
            - "${base-path}/internal/attempt/**"
            - "${base-path}/internal/bundle/**"
            - "${base-path}/internal/codec/**"
            - "${base-path}/internal/logqueue/**"
            - "${base-path}/internal/orphan/**"
            - "${base-path}/internal/protocol/**"
            - "${base-path}/internal/series/**"
            - "${base-path}/internal/traceparent/**"
            - "!$test"
          allow:
            - github.com/taskweir/taskweir/schema
            - github.com/taskweir/taskweir/internal/field
            - github.com/taskweir/taskweir/internal/protocol
          list-mode: lax
          deny:
            - {pkg: github.com/taskweir/taskweir, desc: "what the SDK links builds on schema alone"}
            - {pkg: github.com/nats-io/nats-server, desc: "the SDK does not link the NATS server"}
            - {pkg: github.com/redis, desc: "the SDK does not link Redis"}
        internal:
          files:
            - "${base-path}/internal/**"
            - "!$test"
          allow:
            - github.com/taskweir/taskweir/schema
            - github.com/taskweir/taskweir/internal
          list-mode: lax
          deny:
            - {pkg: github.com/taskweir/taskweir, desc: "the top-level internal lies below every public package but schema"}
        client:
          files:
            - "${base-path}/client/**"
            - "!$test"
          allow:
            - github.com/taskweir/taskweir/schema
            - github.com/taskweir/taskweir/internal/attempt
            - github.com/taskweir/taskweir/internal/bundle
            - github.com/taskweir/taskweir/internal/codec
            - github.com/taskweir/taskweir/internal/protocol
            - github.com/taskweir/taskweir/internal/traceparent
          list-mode: lax
          deny:
            - {pkg: github.com/taskweir/taskweir, desc: "clients reach the rest through NATS alone"}
            - {pkg: github.com/nats-io/nats-server, desc: "the SDK does not link the NATS server"}
            - {pkg: github.com/redis, desc: "the SDK does not link Redis"}
        worker:
          files:
            - "${base-path}/worker/**"
            - "!${base-path}/worker/flow/flowtest/**"
            - "!${base-path}/worker/internal/example/**"
            - "!$test"
          allow:
            - github.com/taskweir/taskweir/worker
            - github.com/taskweir/taskweir/schema
            - github.com/taskweir/taskweir/internal/attempt
            - github.com/taskweir/taskweir/internal/bundle
            - github.com/taskweir/taskweir/internal/codec
            - github.com/taskweir/taskweir/internal/label
            - github.com/taskweir/taskweir/internal/logqueue
            - github.com/taskweir/taskweir/internal/orphan
            - github.com/taskweir/taskweir/internal/protocol
            - github.com/taskweir/taskweir/internal/series
            - github.com/taskweir/taskweir/internal/traceparent
          list-mode: lax
          deny:
            - {pkg: github.com/taskweir/taskweir, desc: "workers reach the rest through NATS alone"}
            - {pkg: github.com/nats-io/nats-server, desc: "the SDK does not link the NATS server"}
            - {pkg: github.com/redis, desc: "the SDK does not link Redis"}
        flowtest:
          files:
            - "${base-path}/worker/flow/flowtest/**"
            - "!$test"
          allow:
            - github.com/taskweir/taskweir/worker
            - github.com/taskweir/taskweir/schema
            - github.com/taskweir/taskweir/internal/codec
            - github.com/taskweir/taskweir/internal/protocol
            - github.com/taskweir/taskweir/internal/record
          list-mode: lax
          deny:
            - {pkg: github.com/taskweir/taskweir, desc: "flowtest needs only the rules of records"}
            - {pkg: github.com/nats-io/nats-server, desc: "the SDK does not link the NATS server"}
            - {pkg: github.com/redis, desc: "the SDK does not link Redis"}
        storage:
          files:
            - "${base-path}/broker/**"
            - "${base-path}/internal/record/**"
            - "!$test"
          allow:
            - github.com/taskweir/taskweir/broker
            - github.com/taskweir/taskweir/schema
            - github.com/taskweir/taskweir/internal/bundle
            - github.com/taskweir/taskweir/internal/codec
            - github.com/taskweir/taskweir/internal/field
            - github.com/taskweir/taskweir/internal/label
            - github.com/taskweir/taskweir/internal/listen
            - github.com/taskweir/taskweir/internal/loop
            - github.com/taskweir/taskweir/internal/protocol
            - github.com/taskweir/taskweir/internal/record
          list-mode: lax
          deny:
            - {pkg: github.com/taskweir/taskweir, desc: "the coordinator builds on storage, not the other way round"}
            - {pkg: github.com/redis, desc: "storage is JetStream alone"}
        coordinator:
          files:
            - "${base-path}/coordinator/**"
            - "!${base-path}/coordinator/internal/parttest/**"
            - "!$test"
          allow:
            - github.com/taskweir/taskweir/coordinator
            - github.com/taskweir/taskweir/broker$
            - github.com/taskweir/taskweir/broker/store
            - github.com/taskweir/taskweir/schema
            - github.com/taskweir/taskweir/internal/codec
            - github.com/taskweir/taskweir/internal/field
            - github.com/taskweir/taskweir/internal/label
            - github.com/taskweir/taskweir/internal/protocol
            - github.com/taskweir/taskweir/internal/record
            - github.com/taskweir/taskweir/internal/series
            - github.com/taskweir/taskweir/internal/loop
          list-mode: lax
          deny:
            - {pkg: github.com/taskweir/taskweir, desc: "coordinators depend on neither the SDK nor the command"}
            - {pkg: github.com/nats-io/nats-server, desc: "a coordinator is a client of NATS"}
            - {pkg: github.com/nats-io/nats.go/jetstream, desc: "broker/store speaks to JetStream"}
        # The parts of the coordinator, from the bottom up.
        base-parts:
          files: ["${base-path}/coordinator/internal/{lookup,retention,roster,throttle,timetable,transport,lease,limits}/**", "!$test"]
          allow:
            - github.com/taskweir/taskweir/coordinator/internal/throttle
            - github.com/taskweir/taskweir/coordinator/internal/transport
          list-mode: lax
          deny:
            - {pkg: github.com/taskweir/taskweir/coordinator/internal, desc: "these parts lie below all that change tasks or the throttle"}
        dispatch-events-metrics:
          files: ["${base-path}/coordinator/internal/{dispatch,events,metrics}/**", "!$test"]
          allow:
            - github.com/taskweir/taskweir/coordinator/internal/dispatch
            - github.com/taskweir/taskweir/coordinator/internal/lease
            - github.com/taskweir/taskweir/coordinator/internal/limits
            - github.com/taskweir/taskweir/coordinator/internal/lookup
            - github.com/taskweir/taskweir/coordinator/internal/roster
            - github.com/taskweir/taskweir/coordinator/internal/throttle
            - github.com/taskweir/taskweir/coordinator/internal/transport
          list-mode: lax
          deny:
            - {pkg: github.com/taskweir/taskweir/coordinator/internal, desc: "tasks calls these parts, not the other way round"}
        tasks:
          files: ["${base-path}/coordinator/internal/tasks/**", "!$test"]
          allow:
            - github.com/taskweir/taskweir/coordinator/internal/dispatch
            - github.com/taskweir/taskweir/coordinator/internal/events
            - github.com/taskweir/taskweir/coordinator/internal/lease
            - github.com/taskweir/taskweir/coordinator/internal/lookup
            - github.com/taskweir/taskweir/coordinator/internal/metrics
            - github.com/taskweir/taskweir/coordinator/internal/throttle
            - github.com/taskweir/taskweir/coordinator/internal/transport
          list-mode: lax
          deny:
            - {pkg: github.com/taskweir/taskweir/coordinator/internal, desc: "what calls tasks is passed in, like tasks.Sweep"}
        loops:
          files: ["${base-path}/coordinator/internal/{intake,schedules,sessions,sweep,upkeep}/**", "!$test"]
          allow:
            - github.com/taskweir/taskweir/coordinator/internal/dispatch
            - github.com/taskweir/taskweir/coordinator/internal/events
            - github.com/taskweir/taskweir/coordinator/internal/lease
            - github.com/taskweir/taskweir/coordinator/internal/lookup
            - github.com/taskweir/taskweir/coordinator/internal/metrics
            - github.com/taskweir/taskweir/coordinator/internal/retention
            - github.com/taskweir/taskweir/coordinator/internal/roster
            - github.com/taskweir/taskweir/coordinator/internal/tasks
            - github.com/taskweir/taskweir/coordinator/internal/throttle
            - github.com/taskweir/taskweir/coordinator/internal/timetable
            - github.com/taskweir/taskweir/coordinator/internal/transport
          list-mode: lax
          deny:
            - {pkg: github.com/taskweir/taskweir/coordinator/internal, desc: "these parts do not call each other or api"}
        decisions:
          files:
            - "${base-path}/internal/record/**"
            - "${base-path}/coordinator/internal/{lease,limits,timetable}/**"
            - "${base-path}/worker/internal/session/**"
            - "${base-path}/worker/internal/pool/**"
            - "!$test"
          deny:
            - {pkg: net, desc: "decisions do no I/O"}
            - {pkg: os, desc: "decisions do no I/O"}
            - {pkg: github.com/nats-io, desc: "decisions do no I/O"}
            - {pkg: github.com/redis, desc: "decisions do no I/O"}
        product:
          files: ["!$test", "!${base-path}/test/**", "!${base-path}/internal/testbed/**", "!${base-path}/coordinator/internal/parttest/**"]
          deny:
            - pkg: github.com/taskweir/taskweir/coordinator/internal/parttest
              desc: it is for the tests of the coordinator's parts
            - pkg: github.com/taskweir/taskweir/internal/testbed
              desc: the testbed is for tests
            - pkg: github.com/taskweir/taskweir/worker/internal/example
              desc: it starts a whole system, for the examples in tests
    nolintlint:
      require-explanation: true
      require-specific: true
  exclusions:
    presets:
      - std-error-handling

formatters:
  enable:
    - gofumpt
    - goimports
  settings:
    goimports:
      local-prefixes:
        - github.com/taskweir/taskweir

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
