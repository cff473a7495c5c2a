// Changing limits. Only the fields that were edited are sent, so the others keep
// following the coordinators' defaults.

import { call } from "./api.js";
import { act, ask, choice, field } from "./dialog.js";
import { h } from "./dom.js";

const SELECTIONS = [["turns", "In turns"], ["least_loaded", "Least loaded first"], ["pack", "Fullest first"]];

const amount = (name, limit) => h("input", { name, type: "number", min: 0, value: limit || null, placeholder: "no limit" });
const resetBox = h("label.check", h("input", { type: "checkbox", name: "reset" }), "Return to the coordinators' defaults instead");

const edited = (before, after) => Object.fromEntries(Object.entries(after).filter(([name, value]) => value !== before[name]));

export function editGlobal(limits) {
  ask({
    title: "Limits over all types", verb: "Save",
    content: [
      h("div.fields",
        field("Running", amount("global", limits.global), "Tasks at once, on all workers."),
        field("Batch", amount("batch", limits.batch), "Tasks in one hand-over to a worker.")),
      resetBox,
    ],
    async submit({ global, batch, reset }) {
      await call("limits", reset ? { reset: true } : edited(limits, { global: Number(global), batch: Number(batch) }));
      return "The limits are in force.";
    },
  });
}

export function editType(type, limits) {
  const before = { running: 0, per_key: 0, backlog: 0, rate: "0", selection: "turns", ...limits };
  ask({
    title: `Limits of ${type}`, verb: "Save",
    content: [
      h("div.fields",
        field("Running", amount("running", limits.running), "Tasks at once, on all workers."),
        field("Per key", amount("per_key", limits.per_key), "Tasks at once with the same key."),
        field("Rate", h("input", { name: "rate", value: limits.rate, placeholder: "no limit" }), "Starts, such as 10/s or 3/15m."),
        field("Backlog", amount("backlog", limits.backlog), "Waiting tasks. Further ones fail."),
        field("Workers", choice("selection", before.selection, SELECTIONS))),
      resetBox,
    ],
    async submit({ running, per_key, backlog, rate, selection, reset }) {
      const after = { running: Number(running), per_key: Number(per_key), backlog: Number(backlog), rate: rate.trim() || "0", selection };
      await call("limits", { types: { [type]: reset ? { reset: true } : edited(before, after) } });
      return `The limits of ${type} are in force.`;
    },
  });
}

export const setPaused = (type, paused) =>
  act(async () => {
    await call("limits", { types: { [type]: { paused } } });
    return paused ? `${type} is paused. Tasks that run go on.` : `${type} starts tasks again.`;
  });
