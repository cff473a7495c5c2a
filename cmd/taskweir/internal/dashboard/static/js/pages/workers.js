// The living workers, and what their hosts have loaded.

import { collect } from "../api.js";
import { h } from "../dom.js";
import { count, plural } from "../format.js";
import { badge, chip, empty, heading, meter, none, row, table, when } from "../widgets.js";

const MAX_WORKERS = 1000;
const MAX_CHIPS = 6;
const REFRESH = 2000;

export function workers() {
  let all, more;
  return {
    title: "Workers",
    section: "workers",
    async load() {
      ({ items: all, more } = await collect("workers", "workers", {}, MAX_WORKERS));
      all.sort((a, b) => a.name.localeCompare(b.name, "en", { numeric: true }));
      return REFRESH;
    },
    view: () => [
      heading("Workers", all.length > 0 && h("span.faint", more && "The first ", summary(all))),
      h("section.card", all.length === 0
        ? empty("No worker is connected", "Tasks wait until one that handles their type is. Any program can be a handler:", "taskweir worker --exec 'text.upper=tr a-z A-Z'")
        : table(["Worker", "Slots", "Types", "Warm hosts", "Labels", "Heartbeat.number"], all.map(workerRow))),
    ],
  };
}

function summary(all) {
  const sum = (field) => all.reduce((total, worker) => total + worker[field], 0);
  return `${plural(all.length, "worker")}, using ${count(sum("running"))} of ${plural(sum("capacity"), "slot")}`;
}

function chips(texts) {
  const some = (list) => h("div.chips", list.map((text) => chip(text)));
  if (texts.length <= MAX_CHIPS) return texts.length > 0 ? some(texts) : none;
  return [some(texts.slice(0, MAX_CHIPS)), h("details", h("summary", `${count(texts.length - MAX_CHIPS)} more`), some(texts.slice(MAX_CHIPS)))];
}

const workerRow = ({ name, priority, running, capacity, types, warm = [], labels, seen_at: seen }) =>
  row(name,
    [h("bdi.id", name), priority !== 0 && h("small", `priority ${priority}`)],
    capacity > 0 ? meter(running, capacity) : badge("paused", `draining ${plural(running, "task")}`),
    chips(types),
    chips(warm.map(({ type, env }) => (env ? `${type} · ${env}` : type))),
    chips(Object.entries(labels).map((pair) => pair.join("=")).sort()),
    when(seen));
