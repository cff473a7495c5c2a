// The stats, sampled for as long as the page is open. The server keeps no history.

import { call } from "./api.js";
import { redraw } from "./events.js";

const EVERY = 1000;
export const KEPT = 5 * 60_000;
const SMOOTHING = 3; // samples over which a rate is taken

// A sample has its time `at`, the counts of the stats, and `rate` where that is known.
// It has `resumed` if the stats were away before it. Only the newest keep their `types`.
export const pulse = { samples: [], latest: null, error: null };

export async function keepSampling() {
  for (;;) {
    try {
      record(await call("stats"));
      pulse.error = null;
    } catch (error) {
      pulse.error = error;
    }
    redraw();
    await new Promise((resolve) => setTimeout(resolve, EVERY));
  }
}

let recent = [];

function record(stats) {
  const sample = { ...stats, at: Date.now(), types: new Map(Object.entries(stats.types)), resumed: Boolean(pulse.error) };
  if (sample.resumed || sample.ended_since_reset < pulse.latest?.ended_since_reset) recent = [];
  const [base] = recent;
  if (base) {
    const rise = (now, before) => (Math.max(now.ended_since_reset - (before?.ended_since_reset ?? 0), 0) * 1000) / (sample.at - base.at);
    sample.rate = rise(sample, base);
    // A type that was not listed has an unknown count: it may have been kept for a limit.
    for (const [name, type] of sample.types) type.rate = rise(type, base.types.get(name) ?? type);
  }
  recent = [...recent, sample].slice(-SMOOTHING);
  pulse.latest = sample;
  pulse.samples = [...pulse.samples.filter(({ at }) => at > sample.at - KEPT), { ...sample, types: null }];
}
