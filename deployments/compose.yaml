# Taskweir on one machine, with the demo types. docs/deployment.md says how to start it.
name: taskweir

x-taskweir: &taskweir
  build: {context: ..}
  restart: unless-stopped
  read_only: true
  cap_drop: [ALL]
  tmpfs: [/tmp]

services:
  nats:
    image: nats:2.15.3-alpine
    restart: unless-stopped
    command: [nats-server, --config, /etc/nats/compose.conf, --jetstream, --store_dir, /data, --auth, "${TASKWEIR_NATS_TOKEN:?}"]
    volumes: ["tasks:/data", "./nats/compose.conf:/etc/nats/compose.conf:ro"]
    ports: ["127.0.0.1:4222:4222"]
    healthcheck:
      test: [CMD, nc, -z, 127.0.0.1, "4222"]
      interval: 2s

  redis:
    image: redis:7.2-alpine
    restart: unless-stopped
    command: [redis-server, --save, "", --maxmemory-policy, noeviction, --requirepass, "${TASKWEIR_REDIS_PASSWORD:?}"]
    healthcheck:
      test: [CMD, nc, -z, 127.0.0.1, "6379"]
      interval: 2s

  coordinator:
    <<: *taskweir
    command: [coordinator, --nats, "nats://nats:4222", --redis, "redis://redis:6379", --http, "0.0.0.0:8080"]
    environment:
      TASKWEIR_NATS_TOKEN: ${TASKWEIR_NATS_TOKEN:?}
      TASKWEIR_REDIS_PASSWORD: ${TASKWEIR_REDIS_PASSWORD:?}
      TASKWEIR_HTTP_TOKEN: ${TASKWEIR_HTTP_TOKEN:?}
    ports: ["127.0.0.1:8080:8080"]
    depends_on:
      nats: {condition: service_healthy}
      redis: {condition: service_healthy}

  worker:
    <<: *taskweir
    command: [worker, --nats, "nats://nats:4222", --demo, --drain-timeout, 20s]
    environment:
      TASKWEIR_NATS_TOKEN: ${TASKWEIR_NATS_TOKEN:?}
    stop_grace_period: 40s
    # Compose stops services in reverse order, and a draining worker needs its coordinator.
    depends_on:
      coordinator: {condition: service_started}

volumes:
  tasks:
