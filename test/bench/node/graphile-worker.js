import { setTimeout as sleep } from "node:timers/promises";
import { Logger, run } from "graphile-worker";
import pg from "pg";
import { answer, argsOf, capacity, setup, taskName } from "./workload.js";

// Graphile Worker keeps no results, so the handler checks its own.
const seen = new Set();
const allRan = Promise.withResolvers();
function handle(args) {
  if (answer(args) !== answer(argsOf(args.n)) || seen.has(args.n)) {
    allRan.reject(new Error(`task ${args.n} arrived changed, or ran twice`));
  }
  seen.add(args.n);
  if (seen.size === setup.Tasks) allRan.resolve();
}

// Without the delay, nearly every single insert causes a fetch of its own.
const refetchDelay = setup.Load === "bulk" ? undefined : { durationMs: 50, threshold: 499 };
await run({
  taskList: { [taskName]: handle },
  crontab: "",
  noHandleSignals: true,
  // The default logger prints a line for each job.
  logger: new Logger(() => (level, message) => level === "error" && console.error(message)),
  preset: {
    worker: {
      connectionString: setup.Postgres,
      concurrentJobs: capacity,
      // At the default of 2 s, the last jobs of a run wait for the next poll.
      pollInterval: 50,
      localQueue: { size: 500, refetchDelay },
      completeJobBatchDelay: setup.Load === "bulk" ? 0 : 50,
      failJobBatchDelay: 0,
    },
  },
});
const db = new pg.Client(setup.Postgres);
await db.connect();
process.on("SIGINT", () => process.exit(0));
console.log("ready");

// A job is complete once its row is deleted.
await allRan.promise;
while ((await db.query("select from graphile_worker.jobs limit 1")).rowCount > 0) await sleep(5);
await db.query("notify all_complete");
