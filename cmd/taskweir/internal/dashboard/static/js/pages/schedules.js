// The schedules, and their next and last tasks.

import { call, collect } from "../api.js";
import { act, ask } from "../dialog.js";
import { h } from "../dom.js";
import { link } from "../links.js";
import { badge, button, empty, heading, idLink, none, row, table, when } from "../widgets.js";

const REFRESH = 2000;

export function schedules() {
  let all;
  return {
    title: "Schedules",
    section: "schedules",
    async load() {
      ({ items: all } = await collect("schedules", "schedules"));
      return REFRESH;
    },
    view: () => [
      heading("Schedules"),
      h("section.card", all.length === 0
        ? empty("No schedules", "A schedule submits a task by a cron line, or at an interval:", "taskweir schedule create tick demo.echo --every 1m")
        : table(["Name", "When", "Task.roomy", "Next", "Last task", "Actions.end"], all.map(scheduleRow))),
    ],
  };
}

function scheduleRow({ schedule, paused, next_at: next, last_id: last }) {
  const { name, cron, zone = "UTC", every, missed = "latest", overlap, task: { type, args } } = schedule;
  const notes = [cron && zone, missed !== "latest" && `missed: ${missed}`, overlap === "skip" && "no overlap"].filter(Boolean);
  const pauseVerb = paused ? "Unpause" : "Pause";
  return row(name,
    h("span.id", name),
    [h("code", cron ?? `every ${every.replace(/(?<=[hm])(0[ms])+$/, "")}`), h("small", notes.join(", "))],
    [type ? h("a", { href: link("tasks", { type }) }, type) : "a graph", args && h("small.clipped", h("code", args))],
    paused ? badge("paused") : Date.parse(next) < Date.now() ? "due" : when(next),
    last ? idLink(last, last.slice(name.length)) : none,
    h("div.actions",
      button(pauseVerb, () => setPaused(name, !paused), { class: "small quiet", "aria-label": `${pauseVerb} ${name}` }),
      button("Delete", () => remove(name), { class: "small", "aria-label": `Delete ${name}` })));
}

const setPaused = (name, paused) =>
  act(async () => {
    await call(paused ? "pause_schedule" : "unpause_schedule", { name });
    return paused ? `${name} is paused.` : `${name} goes on.`;
  });

function remove(name) {
  ask({
    title: "Delete this schedule?", verb: "Delete schedule", danger: true,
    content: h("p", h("span.id", name), " submits no more tasks. Those that it has submitted stay."),
    async submit() {
      await call("delete_schedule", { name });
      return "Deleted.";
    },
  });
}
