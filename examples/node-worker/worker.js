// A Taskweir worker, as docs/worker-protocol.md describes one. It leaves out what
// is optional: progress, the idle flag and a drain timeout.
import { randomUUID } from "node:crypto";

const MAX_VALUE_BYTES = 1_015_808;
const MAX_OUTCOMES_BYTES = MAX_VALUE_BYTES + 8192; // the rest is for a small heartbeat
const MAX_EARLY_STOPS = 1024;

const bytes = (value) => Buffer.byteLength(JSON.stringify(value));

export class Worker {
  #nc; #namespace; #name; #capacity; #handlers;
  #session;
  #seq = 0;
  #leaseMs = 6000; // until a reply tells
  #attempts = new Map(); // by lease, until the handler has returned
  #outbox = []; // outcomes that no coordinator has acknowledged, with their session
  #earlyStops = new Set();
  #draining = false;
  #leaving = false;
  #wake = () => {};

  // A handler is an async function of the args and an AbortSignal.
  constructor(nc, { namespace = "taskweir", name, capacity, handlers }) {
    [this.#nc, this.#namespace, this.#name] = [nc, namespace, name];
    [this.#capacity, this.#handlers] = [capacity, handlers];
  }

  // Resolves when the worker has drained.
  async run() {
    const rollCalls = this.#subscribe("rollcall", () => this.#beatNow());
    this.#openSession();
    while (!this.#leaving) {
      const untilBeat = this.#session.beatAt - performance.now();
      this.#leaving = this.#draining && this.#attempts.size === 0 && this.#outbox.length === 0;
      if (untilBeat <= 0 || this.#leaving || this.#outbox.length > 0) {
        await this.#sync(untilBeat <= 0 || this.#leaving);
      } else {
        await this.#nap(untilBeat);
      }
    }
    rollCalls.unsubscribe();
    this.#closeSession();
  }

  drain() {
    this.#draining = true;
    this.#beatNow();
  }

  #subscribe(subject, onMessage) {
    return this.#nc.subscribe(`${this.#namespace}.worker.${subject}`, { callback: (err, msg) => err || onMessage(msg) });
  }

  #nap(ms) {
    return new Promise((resolve) => {
      const timer = setTimeout(resolve, ms);
      this.#wake = () => { clearTimeout(timer); resolve(); };
    });
  }

  #beatNow() {
    this.#session.beatAt = 0;
    this.#wake();
  }

  #openSession() {
    const session = { id: randomUUID(), epoch: 0, floor: 0, beatAt: 0, deadline: 0 };
    session.pushes = this.#subscribe(`session.${session.id}`, (msg) => this.#onPush(session, msg));
    this.#session = session;
  }

  #closeSession() {
    this.#session.pushes.unsubscribe();
    clearTimeout(this.#session.expiry);
  }

  #loseLease() {
    for (const attempt of this.#attempts.values()) attempt.abort.abort();
    this.#closeSession();
    this.#openSession();
    this.#wake();
  }

  async #sync(withHeartbeat) {
    const session = this.#session;
    let room = MAX_OUTCOMES_BYTES;
    const outcomes = this.#outbox.map((entry) => entry.outcome).filter((outcome) => (room -= bytes(outcome) + 1) >= 0);
    const sync = { version: 1, session: session.id, worker: this.#name, seq: ++this.#seq, outcomes };
    const sentAt = performance.now();
    if (withHeartbeat) {
      sync.heartbeat = this.#heartbeat(this.#outbox.slice(outcomes.length));
      session.beatAt = sentAt + Math.min(this.#leaseMs / 6, 2000);
    }
    try {
      const timeout = Math.min(this.#leaseMs / 6, 3000);
      const reply = (await this.#nc.request(`${this.#namespace}.worker.sync`, JSON.stringify(sync), { timeout })).json();
      if (reply.error) throw new Error(reply.error.message);
      this.#outbox.splice(0, outcomes.length);
      if (reply.resync) session.beatAt = Math.min(session.beatAt, performance.now() + 250);
      if (withHeartbeat && !this.#leaving && session === this.#session) this.#renew(session, reply, sentAt);
    } catch (err) {
      console.error(`sync failed: ${err.message}`);
      this.#beatNow();
      await this.#nap(250);
    }
  }

  #heartbeat(unsent) {
    const session = this.#session;
    const own = [...this.#attempts.values()].filter((attempt) => attempt.session === session);
    const ended = unsent.filter((entry) => entry.session === session && !entry.outcome.running);
    return {
      epoch: session.epoch,
      types: Object.keys(this.#handlers),
      capacity: this.#draining ? 0 : this.#capacity - (this.#attempts.size - own.length),
      holding: [...own.map((attempt) => attempt.lease), ...ended.map((entry) => entry.outcome.lease)],
      floor: session.floor,
      leaving: this.#leaving,
    };
  }

  #renew(session, { expired, epoch, lease_ms: leaseMs, issued = 0, stop = [] }, sentAt) {
    if (expired) return this.#loseLease();
    this.#leaseMs = leaseMs;
    session.deadline = sentAt + 0.9 * leaseMs;
    clearTimeout(session.expiry);
    session.expiry = setTimeout(() => this.#loseLease(), session.deadline - performance.now());
    if (epoch > session.epoch) {
      Object.assign(session, { epoch, floor: 0, beatAt: 0 });
    } else if (issued > session.floor) {
      setTimeout(() => { if (session.epoch === epoch) session.floor = issued; }, 1000).unref();
    }
    stop.forEach((lease) => this.#stop(lease));
  }

  #stop(lease) {
    const attempt = this.#attempts.get(lease);
    if (attempt) {
      attempt.settled = true;
      attempt.abort.abort();
    } else if (this.#earlyStops.add(lease).size > MAX_EARLY_STOPS) {
      this.#earlyStops.delete(this.#earlyStops.values().next().value);
    }
  }

  #onPush(session, msg) {
    const { epoch, stamp, tasks = [], stop = [] } = msg.json();
    stop.forEach((lease) => this.#stop(lease));
    const wanted = epoch === session.epoch && stamp > session.floor && performance.now() < session.deadline;
    if (tasks.length === 0 || !wanted || this.#leaving) return;
    msg.respond();
    const flushed = this.#nc.flush().catch(() => {}); // a heartbeat stands in for a lost receipt
    for (const task of tasks) this.#attempt(session, task, flushed);
  }

  async #attempt(session, task, flushed) {
    const { lease } = task;
    const attempt = { lease, session, abort: new AbortController(), settled: this.#earlyStops.delete(lease) };
    this.#attempts.set(lease, attempt);
    await flushed;
    const mayStart = !attempt.settled && !this.#draining && session === this.#session;
    const outcome = mayStart ? await this.#handle(attempt, task) : { again: "0s" };
    this.#attempts.delete(lease);
    this.#report(attempt, attempt.settled ? {} : outcome);
    if (session !== this.#session) this.#beatNow(); // the capacity has grown
  }

  async #handle(attempt, task) {
    const timer = task.timeout_ms && setTimeout(() => this.#timeOut(attempt), Math.min(task.timeout_ms, 2 ** 31 - 1));
    try {
      const result = (await this.#handlers[task.type](task.args, attempt.abort.signal)) ?? null;
      if (bytes(result) <= MAX_VALUE_BYTES) return { result };
      return { error: { code: "too_large", message: "the result is too large" }, permanent: true };
    } catch (err) {
      const code = attempt.abort.signal.aborted ? "worker_lost" : "handler_error";
      return { error: { code, message: String(err).slice(0, 10_000) } };
    } finally {
      clearTimeout(timer);
    }
  }

  #timeOut(attempt) {
    if (attempt.settled) return;
    this.#report(attempt, { error: { code: "timeout", message: "the attempt ran past its timeout" }, running: true });
    this.#stop(attempt.lease);
  }

  #report({ lease, session }, outcome) {
    this.#outbox.push({ session, outcome: { lease, ...outcome } });
    this.#wake();
  }
}
