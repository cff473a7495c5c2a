// Throughput, backlog, and each type against its limits.

import { call } from "../api.js";
import { chart } from "../chart.js";
import { h } from "../dom.js";
import { count, rate } from "../format.js";
import { editGlobal, editType, setPaused } from "../limits.js";
import { link } from "../links.js";
import { pulse } from "../pulse.js";
import { badge, button, card, chip, empty, legend, meter, none, number, row, table } from "../widgets.js";

const THROUGHPUT = [{ field: "rate", label: "attempts/s", state: "ended" }];
const BACKLOG = [{ field: "queued", label: "queued", state: "queued" }, { field: "scheduled", label: "scheduled", state: "scheduled" }];
const IDLE = { queued: 0, scheduled: 0, running: 0, workers: 0 };

export function overview() {
  let limits;
  return {
    title: "Overview",
    section: "",
    async load() {
      limits = await call("get_limits");
    },
    view: () => pulse.latest && [h("h1.unseen", "Overview"), charts(pulse.latest), types(pulse.latest, limits)],
  };
}

const figure = (amount, unit) => h("p.figure", h("b", amount), unit);

const charts = (stats) =>
  h("div.columns",
    card("Throughput", null, figure(stats.rate === undefined ? none : rate(stats.rate), "attempts a second"), chart(THROUGHPUT)),
    card("Backlog", legend(BACKLOG), figure(count(stats.queued), ["queued", stats.scheduled > 0 && `, and ${count(stats.scheduled)} not due yet`]), chart(BACKLOG)));

function types(stats, limits) {
  const limitsOf = new Map(Object.entries(limits.types));
  const names = [...new Set([...stats.types.keys(), ...limitsOf.keys()])].sort();
  const overall = h("div.actions", h("span.faint", "All slots"), meter(stats.running, limits.global),
    button("Limits", () => editGlobal(limits), { class: "small", "aria-label": "Limits over all types" }));
  return card("Task types", overall, names.length === 0
    ? empty("No tasks or workers yet", "To see the first, start a worker and give it a task:",
      "taskweir worker --demo &\ntaskweir submit demo.sleep '{\"ms\": 20000}'")
    : table(["Type", "Slots", "Queued.number", "Scheduled.number", "Ended/s.number", "Workers.number", "Other limits.roomy", "Actions.end"],
      names.map((name) => typeRow(name, stats.types.get(name) ?? IDLE, limitsOf.get(name) ?? {}))));
}

function typeRow(type, counts, limits) {
  const { paused, per_key: perKey, backlog } = limits;
  const tasks = (state) => (counts[state] ? h("a", { href: link("tasks", { type, state }) }, count(counts[state])) : number(0));
  const pauseVerb = paused ? "Unpause" : "Pause";
  return row(type,
    h("div.chips", h("a.id", { href: link("tasks", { type }) }, type), paused && badge("paused"),
      counts.workers === 0 && counts.queued > 0 && badge("suspended", "no worker")),
    meter(counts.running, limits.running),
    tasks("queued"),
    tasks("scheduled"),
    counts.rate ? rate(counts.rate) : number(0),
    number(counts.workers),
    h("div.chips", limits.rate && chip(limits.rate), perKey && chip(`${count(perKey)} per key`), backlog && chip(`backlog ${count(backlog)}`)),
    h("div.actions",
      button(pauseVerb, () => setPaused(type, !paused), { class: "small quiet", "aria-label": `${pauseVerb} ${type}` }),
      button("Limits", () => editType(type, limits), { class: "small", "aria-label": `Limits of ${type}` })));
}
