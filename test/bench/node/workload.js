// The workload of ../workload.go, and the setup that the harness passes.
export const setup = JSON.parse(process.argv[2]);
export const taskName = "bench";
export const capacity = 256;
export const callers = 64;
export const clientCount = setup.Load === "connections" ? callers : 1;
const batchSize = 1000;

const filler = "x".repeat(80);
export const argsOf = (n) => ({ n, text: filler });
export const answer = (args) => args.n + args.text.length;
export const idOf = (n) => (setup.Load === "keyed" ? `task-${n}` : undefined);

// submitSingly calls submit for each task. Each caller waits for one call at a time.
export async function submitSingly(clients, submit) {
  let next = 0;
  const caller = async (_, i) => {
    while (next < setup.Tasks) await submit(clients[i % clients.length], next++);
  };
  await Promise.all(Array.from({ length: callers }, caller));
}

// submitInBulk calls submit with the numbers of each batch of tasks.
export async function submitInBulk(submit) {
  for (let first = 0; first < setup.Tasks; first += batchSize) {
    await submit(Array.from({ length: Math.min(batchSize, setup.Tasks - first) }, (_, i) => first + i));
  }
}

// rate times run, which takes all tasks to their end.
export async function rate(run) {
  const start = performance.now();
  await run();
  return { "tasks/s": (1000 * setup.Tasks) / (performance.now() - start) };
}

export function finish(figures) {
  process.stdout.write(JSON.stringify(figures) + "\n", () => process.exit(0));
}
