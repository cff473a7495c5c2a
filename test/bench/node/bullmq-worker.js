import { Worker } from "bullmq";
import { answer, capacity, setup, taskName } from "./workload.js";

const worker = new Worker(taskName, async (job) => answer(job.data), { connection: { url: setup.Redis }, concurrency: capacity });
process.on("SIGINT", () => process.exit(0));
await worker.waitUntilReady();
console.log("ready");
