# Prometheus alert rules for Taskweir; docs/observability.md explains them.
# Every coordinator reports the same queues, so those take max, and the rest sum.
groups:
  - name: taskweir
    rules:
      - alert: TaskweirNoCoordinator
        expr: max without (instance, pod) (taskweir_coordinator_ready) == 0 or absent(taskweir_coordinator_ready)
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: No coordinator is ready, so no task starts.
          description: Ask a coordinator for /readyz, which names what it lacks.

      - alert: TaskweirCoordinatorNotReady
        expr: taskweir_coordinator_ready == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The coordinator {{ $labels.instance }} is not ready.
          description: Its /readyz says whether it lacks NATS or Redis.

      - alert: TaskweirStalled
        expr: max without (instance, pod) (taskweir_coordinator_stalled) == 1
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: The part {{ $labels.part }} of a coordinator keeps failing, with the cause {{ $labels.cause }}.
          description: The dashboard and 'taskweir stats' say what is wrong and since when. That coordinator's log has the error.

      - alert: TaskweirWorkerNotReady
        expr: taskweir_worker_ready == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The worker {{ $labels.instance }} takes no tasks.
          description: It reaches no coordinator, or has been draining for 5 minutes.

      - alert: TaskweirNoWorker
        expr: |
          max without (instance, pod) (taskweir_tasks_queued) > 0
          and max without (instance, pod) (taskweir_type_workers) == 0
          unless max without (instance, pod) (taskweir_type_paused) == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Tasks of {{ $labels.type }} are queued, and no worker handles them.
          description: Start a worker, or look for a misspelt type in 'taskweir stats'.

      - alert: TaskweirTasksWaitTooLong
        expr: |
          max without (instance, pod) (taskweir_oldest_queued_seconds) > 900
          unless max without (instance, pod) (taskweir_type_paused) == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: A task of {{ $labels.type }} has been queued for {{ $value | humanizeDuration }}.
          description: The reasons in taskweir_held_back_seconds_total tell a limit from a lack of workers.

      - alert: TaskweirTasksFail
        expr: |
          sum without (instance, pod, state) (rate(taskweir_tasks_finished_total{state="failed"}[10m]))
          / sum without (instance, pod, state) (rate(taskweir_tasks_finished_total[10m])) > 0.05
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value | humanizePercentage }} of the tasks of {{ $labels.type }} fail for good."
          description: Their errors are in 'taskweir list --state failed'.

      - alert: TaskweirLeasesLost
        expr: sum without (instance, pod) (increase(taskweir_leases_lost_total[15m])) > 0
        labels: {severity: warning}
        annotations:
          summary: Workers went silent while they ran tasks, which may now run twice.
          description: Look for workers that were killed or cut off. The coordinators' logs name them.

      - alert: TaskweirHandlerStuck
        expr: taskweir_worker_handlers_stuck > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: A handler of {{ $labels.type }} on {{ $labels.instance }} was told to stop, and still holds its slot.
          description: The worker's log names the task. Restart the worker to free the slot.

      - alert: TaskweirHostsCrash
        expr: sum without (instance, pod) (increase(taskweir_worker_host_recycles_total{cause=~"crashed|setup_failed"}[15m])) > 5
        labels: {severity: warning}
        annotations:
          summary: Hosts keep ending with the cause {{ $labels.cause }}.
          description: The workers' logs have their last output.

      - alert: TaskweirStorageNearlyFull
        expr: max without (instance, pod) (taskweir_storage_bytes / taskweir_storage_limit_bytes) > 0.8
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Storage is {{ $value | humanizePercentage }} full; at 100% new tasks are refused.
          description: Let tasks finish, keep fewer finished ones, or raise --max-storage.
