// The stored tasks, by type, state and job.

import { bulkActions } from "../actions.js";
import { call } from "../api.js";
import { choice } from "../dialog.js";
import { h } from "../dom.js";
import { reload } from "../events.js";
import { between, plural } from "../format.js";
import { link } from "../links.js";
import { pulse } from "../pulse.js";
import { badge, button, empty, heading, idLink, none, number, row, STATES, table, when } from "../widgets.js";

const PAGE = 50;
const MAX_REQUESTS = 20; // for one page: a filter may have to pass over many tasks
const REFRESH = 3000;

export function tasks({ type, state, job, cursor }) {
  const filter = { type, state, job };
  const filtered = Boolean(type || state || job);
  let found, next, problem;

  async function load() {
    const page = [];
    let [at, requests] = [cursor, 0];
    try {
      do {
        const reply = await call("list", { ...filter, cursor: at, limit: PAGE - page.length });
        page.push(...reply.tasks);
        at = reply.cursor;
      } while (++requests < MAX_REQUESTS && at && page.length < PAGE);
    } catch (error) {
      if (error.outage) throw error;
      problem = error.message;
    }
    [found, next] = [page, at];
    // A long search is repeated only on request.
    return requests === 1 ? REFRESH : Infinity;
  }

  function nothing() {
    if (problem) return empty("That filter does not work", problem);
    if (next) return empty("No match so far", "There are more tasks to look through, on the next page.");
    if (filtered || cursor) return empty("No task matches", "Type and job must match in full. Finished tasks are removed after a while.");
    return empty("No tasks yet", "Submit one from any client, or from a shell:", "taskweir submit demo.echo '\"hello\"'");
  }

  const view = () => [
    heading("Tasks", filtered && !problem && bulkActions(filter)),
    h("section.card",
      filterForm(filter),
      found.length === 0 ? nothing() : table(["Id", "Type", "State", "Attempts.number", "Submitted", "Ran for.number", "Worker or error.roomy"], found.map(taskRow)),
      (found.length > 0 || next || cursor) && h("footer.caption",
        h("span", plural(found.length, "task"), job ? ", in the order of their submission" : ", least recently changed first"),
        h("div.actions",
          button("Refresh", reload, { class: "small quiet" }),
          cursor && h("a.button.small", { href: link("tasks", filter) }, "First page"),
          next && h("a.button.small", { href: link("tasks", { ...filter, cursor: next }) }, "Next page")))),
  ];
  return { title: "Tasks", section: "tasks", load, view };
}

function filterForm({ type, state, job }) {
  function onsubmit(event) {
    event.preventDefault();
    const address = link("tasks", Object.fromEntries(new FormData(event.target)));
    if (address === location.hash) reload();
    else location.hash = address;
  }
  return h("form.filter", { onsubmit, role: "search", "aria-label": "Filter tasks" },
    h("input", { name: "type", value: type, list: "types", placeholder: "Any type", "aria-label": "Type", autocomplete: "off" }),
    h("datalist", { id: "types" }, [...(pulse.latest?.types.keys() ?? [])].sort().map((name) => h("option", { value: name }))),
    choice("state", state, [["", "Any state"], ...STATES.map((name) => [name, name])], { "aria-label": "State" }),
    h("input", { name: "job", value: job, placeholder: "Any job", "aria-label": "Job" }),
    h("button.primary", "Search"),
    (type || state || job) ? h("a.button.quiet", { href: link("tasks") }, "Clear") : null);
}

const taskRow = (task) =>
  row(task.id, idLink(task.id), task.type ?? none, badge(task.state), number(task.attempt), when(task.submitted_at),
    task.started_at ? between(task.started_at, task.finished_at) : none,
    h("span.clipped", { class: task.error && "bad" }, task.error?.message ?? task.worker ?? none));
