// What can be done to tasks.

import { call } from "./api.js";
import { act, ask, field } from "./dialog.js";
import { h } from "./dom.js";
import { plural } from "./format.js";
import { withValue } from "./json.js";
import { link } from "./links.js";
import { button, isFinal } from "./widgets.js";

const RETRIABLE = ["failed", "canceled", "suspended"];

const named = (id) => h("bdi.id", id);

// taskActions returns the buttons that fit a task's state.
export function taskActions({ id, state, submission, members }) {
  const stopped = (RETRIABLE.includes(state) || members?.failed > 0) && !submission;
  return [
    state === "paused" && button("Resume", () => resume(id), { key: "resume", class: "primary" }),
    stopped && button("Retry", () => retry(id), { key: "retry", class: "primary" }),
    isFinal(state) ? button("Delete", () => remove(id), { key: "delete" }) : button("Cancel", () => cancel(id), { key: "cancel" }),
  ];
}

const retry = (id) => act(async () => `Retried: it is ${(await call("retry", { id })).state}.`);

function cancel(id) {
  ask({
    title: "Cancel this task?", verb: "Cancel task", danger: true,
    content: h("p", named(id), " will not start, or is told to stop if it runs. You can retry it later."),
    submit: async () => `The task is ${(await call("cancel", { id })).state}.`,
  });
}

function remove(id) {
  ask({
    title: "Delete this task?", verb: "Delete task", danger: true,
    content: h("p", named(id), " and its result are removed for good, and the id is free again."),
    async submit() {
      await call("delete", { id });
      location.hash = link("tasks");
      return "Deleted.";
    },
  });
}

function resume(id) {
  // With one token for the dialog, sending it again after an error cannot resume twice.
  const token = crypto.getRandomValues(new Uint32Array(4)).join("-");
  ask({
    title: "Resume this flow", verb: "Resume flow",
    content: field("Args", h("textarea", { name: "args", rows: 5, spellcheck: "false", placeholder: "null" }), "Any JSON value, for the step after the pause."),
    async submit({ args }) {
      await call("resume", withValue({ id, token }, "args", args.trim() || "null"));
      return "Resumed.";
    },
  });
}

const BULK = {
  retry: { verb: "Retry", done: "Retried", which: "failed, canceled or suspended", fits: (state) => RETRIABLE.includes(state) },
  cancel: { verb: "Cancel", done: "Canceled", which: "unfinished", fits: (state) => !isFinal(state) },
  delete: { verb: "Delete", done: "Deleted", which: "finished", fits: isFinal },
};

// bulkActions returns the buttons that act on all tasks that match a filter.
export function bulkActions(filter) {
  return Object.entries(BULK)
    .filter(([, { fits }]) => !filter.state || fits(filter.state))
    .map(([action, { verb }]) => button(`${verb} all`, () => bulk(action, filter), { key: action }));
}

function bulk(action, filter) {
  const { verb, done, which } = BULK[action];
  const terms = Object.entries(filter).filter(([, text]) => text).map(([name, text], i) => [i > 0 && " and", ` the ${name} `, named(text)]);
  ask({
    title: `${verb} all that match?`, verb: `${verb} tasks`, danger: action !== "retry",
    content: h("p", `This applies to every ${which} task with`, terms, ", on any page."),
    async submit(_, closed) {
      let total = 0, skipped = 0, why, cursor;
      do {
        const reply = await call("bulk", { action, ...filter, cursor });
        total += reply.changed;
        skipped += reply.skipped ?? 0;
        why ??= reply.skip_reason;
        cursor = reply.cursor;
      } while (cursor && !closed.aborted);
      const rest = skipped ? ` Skipped ${plural(skipped, "task")}. The first: ${why}.` : "";
      return `${done} ${plural(total, "task")}${cursor ? ", and stopped there" : ""}.${rest}`;
    },
  });
}
