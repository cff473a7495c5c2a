import { once } from "node:events";
import { makeWorkerUtils } from "graphile-worker";
import pg from "pg";
import { argsOf, clientCount, finish, idOf, rate, setup, submitInBulk, submitSingly, taskName } from "./workload.js";

const options = { connectionString: setup.Postgres, maxPoolSize: clientCount > 1 ? 1 : 20 };
const clients = await Promise.all(Array.from({ length: clientCount }, () => makeWorkerUtils(options)));
const db = new pg.Client(setup.Postgres);
await db.connect();
await db.query("listen all_complete");
console.log("ready");

const add = (client, n) => client.addJob(taskName, argsOf(n), { jobKey: idOf(n) });
const addBulk = (numbers) => clients[0].addJobs(numbers.map((n) => ({ identifier: taskName, payload: argsOf(n) })));
const submit = () => (setup.Load === "bulk" ? submitInBulk(addBulk) : submitSingly(clients, add));
finish(await rate(() => Promise.all([once(db, "notification"), submit()])));
