// Keyboard shortcuts.

import { ask } from "./dialog.js";
import { h } from "./dom.js";
import { SECTIONS } from "./frame.js";
import { link } from "./links.js";
import { toggleTheme } from "./theme.js";

const SHORTCUTS = new Map([
  ...SECTIONS.map(({ page, title }, i) => [String(i + 1), [title, () => (location.hash = link(page))]]),
  ["/", ["Open a task by its id", () => document.querySelector("#top input").focus()]],
  ["j", ["Next row", () => moveInTable(1)]],
  ["k", ["Previous row", () => moveInTable(-1)]],
  ["t", ["Light or dark", toggleTheme]],
  ["?", ["This list", showShortcuts]],
]);

export function onKey(event) {
  const typing = event.target.closest?.("input, textarea, select");
  if (document.querySelector("dialog") || event.ctrlKey || event.metaKey || event.altKey) return;
  if (typing && event.key === "Escape") typing.blur();
  if (typing || !SHORTCUTS.has(event.key)) return;
  event.preventDefault();
  SHORTCUTS.get(event.key)[1]();
}

function moveInTable(by) {
  const rows = [...document.querySelectorAll("tbody tr:has(a, button)")];
  rows[Math.max(rows.indexOf(document.activeElement.closest("tr")) + by, 0)]?.querySelector("a, button").focus();
}

export function showShortcuts() {
  ask({ title: "Keyboard", content: h("dl.shortcuts", [...SHORTCUTS].map(([key, [what]]) => [h("dt", h("kbd", key)), h("dd", what)])) });
}
