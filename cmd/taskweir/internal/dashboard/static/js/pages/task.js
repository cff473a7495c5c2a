// One task, group, graph or flow.

import { taskActions } from "../actions.js";
import { call, collect } from "../api.js";
import { h } from "../dom.js";
import { between, count, stamp } from "../format.js";
import { graphView } from "../graph.js";
import { link } from "../links.js";
import { timeline } from "../timeline.js";
import { badge, card, empty, failure, heading, idLink, isFinal, none, row, table, value, when } from "../widgets.js";

const MAX_NODES = 2000;
const MAX_MEMBERS = 200;
const MAX_TRANSITIONS = 1000;
const REFRESH_FINAL = 5000;

export function task({ id = "" }) {
  const drawGraph = graphView();
  let status, nodes;
  let transitions = [];

  async function load() {
    const fresh = await call("get", { id, details: true }).catch(unless("not_found"));
    if (fresh?.submitted_at !== status?.submitted_at) [nodes, transitions] = [undefined, []];
    // Of the things with members, only a whole graph has nodes to give.
    if (fresh?.members && nodes !== null) nodes = await collect("graph", "nodes", { id }, MAX_NODES).catch(unless("invalid_request"));
    for (let more = Boolean(fresh?.step); more; ) {
      const reply = await call("history", { id, after: transitions.at(-1)?.number });
      [transitions, more] = [[...transitions, ...reply.transitions].slice(-MAX_TRANSITIONS), reply.more];
    }
    status = fresh;
    if (isFinal(status?.state)) return REFRESH_FINAL;
  }

  function view() {
    if (!status) return empty("No task has this id", [h("bdi.id", id), " was never submitted, or has been removed. Ids must match in full."]);
    const { state, reason, error, members } = status;
    return [
      h("nav.trail", { "aria-label": "Parents" }, h("a", { href: link("tasks") }, "Tasks"), parents(id)),
      heading([h("bdi.id", id), badge(state)], taskActions(status)),
      h("div.stack",
        reason && h("p.notice", { "data-state": state }, h("b", state === "completed" ? "Why it has no result: " : "Why it waits: "), reason.message),
        error && h("div.notice", { "data-state": "failed" }, failure(error)),
        h("section.card", facts(status))),
      nodes?.items.length > 0 && drawGraph(nodes.items, nodes.more),
      members && !nodes && status.type && memberLinks(id, members.total),
      transitions.length > 0 && timeline(transitions, status),
      h("div.columns", ["args", "progress", "result"].filter((name) => status[name]).map((name) =>
        card(name[0].toUpperCase() + name.slice(1), null, value(status[name])))),
      status.submission && card("What was sent", null, h("pre.value", { tabindex: 0 }, status.submission)),
      !members && !status.step && attempts(status),
    ];
  }
  return { title: id, section: "tasks", load, view };
}

const unless = (code) => (error) => {
  if (error.code !== code) throw error;
  return null;
};

// parents links to the groups, graphs and flows whose ids are the start of this one.
function parents(id) {
  const parts = id.split("#");
  return parts.slice(0, -1).map((part, i) => idLink(parts.slice(0, i + 1).join("#"), part));
}

function facts({ type, job, key, step, worker, members, submitted_at, run_at, started_at, finished_at }) {
  const known = Object.entries({
    Type: type && h("a", { href: link("tasks", { type }) }, type),
    Job: job && h("a", { href: link("tasks", { job }) }, job),
    Key: key,
    Step: step,
    Worker: worker,
    Submitted: submitted_at && stamp(submitted_at),
    Due: run_at && when(run_at),
    [finished_at ? "Ran for" : "Running for"]: !step && started_at && between(started_at, finished_at),
    Finished: finished_at && when(finished_at),
    Tasks: members && progress(members),
  }).filter(([, fact]) => fact);
  return h("dl.facts", known.map(([name, fact]) => h("div", h("dt", name), h("dd", [fact]))));
}

function progress({ total, completed, failed, canceled }) {
  const parts = Object.entries({ completed, failed, canceled }).filter(([, n]) => n > 0);
  return h("div.progress",
    h("div.track", parts.map(([state, n]) => h("span", { "data-state": state, "--share": n / total }))),
    h("span", `${count(completed + failed + canceled)} of ${count(total)} finished`, failed > 0 && `, ${count(failed)} failed`));
}

const memberLinks = (id, total) =>
  card("Members", total > MAX_MEMBERS && h("span.faint", `The first ${MAX_MEMBERS}`),
    h("div.chips.members", Array.from({ length: Math.min(total, MAX_MEMBERS) }, (_, i) => idLink(`${id}#${i}`, `#${i}`))));

// attempts lists the failures that are kept, and the attempt that runs or has ended otherwise.
function attempts(status) {
  const all = (status.failures ?? []).map((failed) => ({ ...failed, state: "failed" }));
  if (status.started_at && status.attempt > (all.at(-1)?.attempt ?? 0)) all.push(status);
  return all.length > 0 && card("Attempts", null, table(["#.narrow", "Outcome", "Worker", "Started", "Ran for.number", "Error.roomy"],
    all.map(({ attempt, state, worker, started_at: started, finished_at: finished, error }) =>
      row(attempt, attempt, badge(state), worker ?? none, when(started), started ? between(started, finished) : none, error ? failure(error) : none))));
}
