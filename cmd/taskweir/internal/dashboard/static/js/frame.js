// What is around every page: the bar at the top, and the news of an outage or a stall.

import { h } from "./dom.js";
import { clock, stamp } from "./format.js";
import { link, taskLink } from "./links.js";
import { pulse } from "./pulse.js";
import { toggleTheme } from "./theme.js";
import { button } from "./widgets.js";

export const SECTIONS = [
  { page: "", title: "Overview" },
  { page: "tasks", title: "Tasks" },
  { page: "workers", title: "Workers" },
  { page: "schedules", title: "Schedules" },
];

const ADVICE = {
  unreachable: ["The server cannot be reached", "Check that taskweir is running, and that its --http is this address."],
  unavailable: ["The coordinators cannot answer", "Check NATS, Redis and the coordinators' logs. Stored tasks are safe."],
  unauthorized: ["You are not signed in", "Reload the page, and give the value of --http-token as the password."],
};

const halfMoon = h("svg", { viewBox: "0 0 16 16", width: 14, height: 14, "aria-hidden": "true" },
  h("circle", { cx: 8, cy: 8, r: 6.5, fill: "none", stroke: "currentColor", "stroke-width": 1.5 }),
  h("path", { d: "M8 1.5a6.5 6.5 0 0 1 0 13z", fill: "currentColor" }));

export function topBar(section, outage, showShortcuts) {
  const [state, word] = connection(outage);
  return [
    h("a.brand", { href: link("") }, h("img", { src: "static/icon.svg", alt: "", width: 26, height: 26 }), "Taskweir"),
    h("nav", SECTIONS.map(({ page, title }) => h("a", { href: link(page), "aria-current": page === section && "page" }, title))),
    h("form", { role: "search", onsubmit: openTask },
      h("input", { name: "task", placeholder: "Open a task by id", "aria-label": "Open a task by id", autocomplete: "off", required: true }),
      h("kbd", "/")),
    h("span.key.connection", { "data-state": state }, word),
    button(halfMoon, toggleTheme, { class: "icon", title: "Light or dark", "aria-label": "Light or dark" }),
    button("?", showShortcuts, { class: "icon", title: "Keyboard shortcuts", "aria-label": "Keyboard shortcuts" }),
  ];
}

function connection(outage) {
  if (outage) return ["failed", outage.code === "unavailable" ? "Unavailable" : "Disconnected"];
  if (!pulse.latest) return ["waiting", "Connecting"];
  return pulse.latest.stalls?.some(({ vital }) => vital) ? ["failed", "Stalled"] : ["completed", "Live"];
}

function openTask(event) {
  event.preventDefault();
  location.hash = taskLink(new FormData(event.target).get("task"));
  event.target.reset();
}

// A coordinator that cannot answer because of a stall gives the cause, and then since when.
const STALLED = /^(.*), since (\d{4}-\S+Z) \(/s;

export function outageNotice({ code, message }, lastGood) {
  const [title, advice] = ADVICE[code] ?? ADVICE.unavailable;
  const stale = [pulse.latest && `What you see is from ${clock(lastGood)}. `, "Trying again."];
  const [, cause, since] = message.match(STALLED) ?? [];
  if (cause) return stallNotice({ message: cause, since, vital: true }, " ", stale);
  return h("p", h("b", title), ` (${message}). ${advice} `, stale);
}

export function stallNotice({ message, since, vital }, ...more) {
  return h("p", { "data-vital": String(vital) },
    h("b", vital ? "Work has stalled" : "Needs attention"), ` since ${stamp(since)}: ${message}.`, more);
}
