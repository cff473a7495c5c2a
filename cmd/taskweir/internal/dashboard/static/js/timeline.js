// A flow's history: a row for each transition, with its place in time as a bar.

import { h } from "./dom.js";
import { between, clock, count, duration, plural, stamp } from "./format.js";
import { card, failure, idLink, isFinal, legend, value } from "./widgets.js";

const LEGEND = [{ state: "running" }, { state: "queued" }, { state: "paused", label: "resting" }];

const step = (name) => h("bdi.id", name);
const until = (word, time) => time && ` ${word} ${stamp(time)}`;

// For each kind: the state that it leaves the flow in, and its words.
const KINDS = {
  goto: (t) => ["queued", t.from ? "went on to " : "Started at ", step(t.step)],
  sleep: (t) => ["sleeping", "slept", until("until", t.until), ", before ", step(t.step)],
  pause: (t) => ["paused", "paused", until("until at most", t.until), ", before ", step(t.step)],
  children: (t) => ["waiting", "started ", t.children ? idLink(t.children, "child tasks") : "child tasks", ", before ", step(t.step)],
  retry: (t) => ["scheduled", "asked to run again", until("at", t.until)],
  end: () => ["completed", "completed the flow"],
  suspend: () => ["suspended", "failed, and suspended the flow"],
  terminate: (t) => ["failed", t.from ? "ended the flow with an error" : "Ended with an error"],
  resume: () => ["queued", "A resume request came"],
  join: (t) => ["queued", "The ", idLink(t.children, "child tasks"), " ended"],
  cancel: () => ["canceled", "Canceled"],
  recover: () => ["queued", "A retry request took it up again"],
};

export function timeline(transitions, status) {
  const first = Date.parse(transitions[0].started_at ?? transitions[0].at);
  const last = Math.max(Date.parse(transitions.at(-1).at), isFinal(status.state) ? 0 : Date.now());
  const share = (time) => (time - first) / Math.max(last - first, 1);
  const bar = (state, from, to) => h("span.bar", { "data-state": state, "--from": share(from), "--to": share(to) });

  const rows = transitions.map((t, i) => {
    const [state, ...words] = KINDS[t.kind]?.(t) ?? ["queued", t.kind];
    const [at, next] = [Date.parse(t.at), transitions[i + 1]];
    const shown = ["args", "vars", "result"].filter((name) => t[name] && t[name] !== "null" && t[name] !== "{}");
    return h("li", { key: t.number, "data-state": state },
      h("time", { datetime: t.at, title: stamp(t.at) }, clock(t.at)),
      h("div.story",
        h("p", t.from && [step(t.from), " "], words),
        t.started_at && h("small", `${between(t.started_at, t.at)} on ${t.worker}`, t.timed_out && ", after the pause had timed out"),
        t.error && failure(t.error),
        shown.map((name) => h("details", h("summary", name), value(t[name])))),
      h("div.track", { "aria-hidden": "true" },
        t.started_at && bar("running", Date.parse(t.started_at), at),
        bar(state, at, next ? Math.max(Date.parse(next.started_at ?? next.at), at) : last)));
  });
  const { number } = transitions[0];
  return card("Timeline", legend(LEGEND), h("ol.timeline", rows),
    h("footer.caption", `${plural(rows.length, "transition")} in ${duration(last - first)}`, number > 1 && `, after ${count(number - 1)} earlier ones`));
}
