// The small pieces that pages are made of.

import { h } from "./dom.js";
import { count, relative, stamp } from "./format.js";
import { indent } from "./json.js";
import { taskLink } from "./links.js";

export const STATES = ["running", "queued", "scheduled", "waiting", "paused", "sleeping", "suspended", "completed", "failed", "canceled"];
export const isFinal = (state) => ["completed", "failed", "canceled"].includes(state);

export const none = h("span.faint", "–");
export const badge = (state, text = state) => h("span.badge", { "data-state": state }, text);
export const legend = (keys) => h("div.legend", keys.map(({ state, label = state }) => h("span.key", { "data-state": state }, label)));
export const chip = (...text) => h("span.chip", text);
export const idLink = (id, text = id) => h("a.id", { href: taskLink(id) }, h("bdi", text));
export const number = (n) => (n ? count(n) : h("span.faint", "0"));
export const when = (time) => (time ? h("time", { datetime: time, title: stamp(time) }, relative(time)) : none);
export const button = (text, onclick, props) => h("button", { type: "button", onclick, ...props }, text);

export const heading = (title, ...actions) => h("div.heading", h("h1", title), h("div.actions", actions));

export const card = (title, aside, ...content) =>
  h("section.card", { key: title, "aria-label": title }, h("header", h("h2", title), aside), content);

export const empty = (title, advice, command) =>
  h("div.empty", h("h2", title), h("p", advice), command && h("pre", h("code", command)));

// table takes the columns as "Title", or "Title.class", and rows made by row().
export function table(columns, rows) {
  const heads = columns.map((column) => column.split("."));
  const cells = (row) => row.cells.map((cell, i) => h("td", { class: heads[i][1] }, [cell]));
  return h("div.scroll", h("table",
    h("thead", h("tr", heads.map(([title, style]) => h("th", { scope: "col", class: style }, h("span", title))))),
    h("tbody", rows.map((row) => h("tr", { key: row.key }, cells(row))))));
}

export const row = (key, ...cells) => ({ key, cells });

// meter shows slots in use. With few of them each is a cell, and without a limit there is only the count.
export function meter(used, limit) {
  const MAX_CELLS = 24;
  if (!limit) return h("div.meter", h("span.gauge.unlimited"), h("span", number(used), h("span.faint", " / ∞")));
  const shares = limit <= MAX_CELLS ? Array.from({ length: limit }, (_, i) => Number(i < used)) : [used / limit];
  return h("div.meter", { class: used >= limit && "full" },
    h("span.gauge", { "aria-hidden": "true" }, shares.map((share) => h("i", { "--share": share }))),
    h("span", number(used), h("span.faint", ` / ${count(limit)}`)));
}

const indented = new Map(); // a megabyte is too much to indent at every refresh

// value shows JSON text.
export function value(text) {
  const MAX_REMEMBERED = 16;
  if (indented.size > MAX_REMEMBERED) indented.clear();
  if (!indented.has(text)) indented.set(text, indent(text));
  return h("pre.value", { tabindex: 0 }, indented.get(text));
}

export const failure = ({ code, kind, message, details, stack }) =>
  h("div.failure",
    h("p", chip(code), kind && chip(kind), h("span.message", message)),
    details && value(details),
    stack && h("details", h("summary", "Stack"), h("pre.value", { tabindex: 0 }, stack)));
