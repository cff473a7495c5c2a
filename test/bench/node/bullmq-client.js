import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import { Queue, QueueEvents } from "bullmq";
import { answer, argsOf, clientCount, finish, idOf, rate, setup, submitInBulk, submitSingly, taskName } from "./workload.js";

const connection = { url: setup.Redis };
// Events that are trimmed before they are read would be lost results.
const streams = { events: { maxLen: 10 * setup.Tasks } };
const queues = Array.from({ length: clientCount }, () => new Queue(taskName, { connection, streams }));
const events = new QueueEvents(taskName, { connection, lastEventId: "0-0" });
await queues[0].setGlobalConcurrency(setup.Limit);
await Promise.all([events, ...queues].map((client) => client.waitUntilReady()));
console.log("ready");

// A result can arrive before its submitter has learned the job's id, so the two are matched at the end.
const jobIds = new Array(setup.Tasks);
const received = new Map();
let onResult = () => {};
events.on("completed", ({ jobId, returnvalue }) => {
  assert(!received.has(jobId), `job ${jobId} gave a second result`);
  received.set(jobId, returnvalue);
  onResult();
});

function results(count) {
  return new Promise((resolve) => {
    onResult = () => received.size === count && resolve();
  });
}

async function add(queue, n) {
  const job = await queue.add(taskName, argsOf(n), { jobId: idOf(n) });
  jobIds[n] = job.id;
}

async function addBulk(numbers) {
  const jobs = await queues[0].addBulk(numbers.map((n) => ({ name: taskName, data: argsOf(n) })));
  jobs.forEach((job, i) => (jobIds[numbers[i]] = job.id));
}

function throughput() {
  return rate(() => Promise.all([results(setup.Tasks), setup.Load === "bulk" ? submitInBulk(addBulk) : submitSingly(queues, add)]));
}

async function idle() {
  const millis = [];
  for (let n = 0; n < setup.Tasks; n++) {
    await sleep(2);
    const start = performance.now();
    await Promise.all([results(n + 1), add(queues[0], n)]);
    millis.push(performance.now() - start);
  }
  const warm = millis.slice(Math.floor(setup.Tasks / 10)).sort((a, b) => a - b);
  const percentile = (percent) => warm[Math.ceil((warm.length * percent) / 100) - 1];
  return { "ms median": percentile(50), "ms p99": percentile(99) };
}

const figures = await (setup.Load === "idle" ? idle() : throughput());
for (let n = 0; n < setup.Tasks; n++) {
  assert.equal(received.get(jobIds[n]), answer(argsOf(n)), `task ${n} gave the wrong result`);
}
finish(figures);
