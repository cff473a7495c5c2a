// Questions, and the news of what came of them.

import { h, patch } from "./dom.js";
import { reload } from "./events.js";
import { button } from "./widgets.js";

const TOAST_TIME = 5000;
let toastTimer;

export function toast(text, style) {
  const box = document.getElementById("toast");
  patch(box, h("p", { class: style }, text));
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => patch(box), TOAST_TIME);
}

// act makes a change that needs no question. The change returns what to say of it.
export async function act(change) {
  try {
    toast(await change());
  } catch (error) {
    toast(error.message, "bad");
  }
  reload();
}

// ask opens a form, and gives its fields to submit, as act() does with a change. The
// form stays open to show an error. Closing it aborts the signal.
export function ask({ title, content, verb, danger, submit }) {
  const dialog = document.body.appendChild(document.createElement("dialog"));
  const closing = new AbortController();
  let busy = false;

  const draw = (problem) =>
    patch(dialog, h("form", { onsubmit },
      h("h2", { id: "question" }, title),
      content,
      h("p.problem", { role: "alert" }, problem),
      h("div.actions",
        button("Close", () => dialog.close()),
        verb && h("button", { class: danger ? "danger" : "primary", "aria-busy": String(busy) }, verb))));

  async function onsubmit(event) {
    event.preventDefault();
    if (busy) return;
    busy = true;
    draw();
    try {
      toast(await submit(Object.fromEntries(new FormData(event.target)), closing.signal));
      dialog.close();
    } catch (error) {
      busy = false;
      draw(error.message);
    }
    reload();
  }

  dialog.setAttribute("aria-labelledby", "question");
  dialog.onclose = () => {
    closing.abort();
    dialog.remove();
  };
  draw();
  dialog.showModal();
}

export const field = (label, control, hint) => h("label.field", h("span", label), control, hint && h("small", hint));

export const choice = (name, chosen, options, props) =>
  h("select", { name, ...props }, options.map(([value, text]) => h("option", { value, selected: value === chosen }, text)));
