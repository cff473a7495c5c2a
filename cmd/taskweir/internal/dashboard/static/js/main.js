// Chooses the page by the address, keeps it loaded, and draws it.
//
// A page is a function from the address's parameters to { title, section, load, view }.
// load() asks the server, and may return how long to wait until the next time.

import { patch } from "./dom.js";
import { events } from "./events.js";
import { outageNotice, stallNotice, topBar } from "./frame.js";
import { onKey, showShortcuts } from "./keys.js";
import { current } from "./links.js";
import { overview } from "./pages/overview.js";
import { schedules } from "./pages/schedules.js";
import { task } from "./pages/task.js";
import { tasks } from "./pages/tasks.js";
import { workers } from "./pages/workers.js";
import { keepSampling, pulse } from "./pulse.js";
import { restoreTheme } from "./theme.js";
import { empty } from "./widgets.js";

const PAGES = new Map(Object.entries({ tasks, task, workers, schedules }));
const REFRESH = 1000;
const main = document.querySelector("main");

let visit; // the page, and how its loading goes
let lastGood = Date.now();

function draw() {
  const { page, error, loaded } = visit;
  const outage = pulse.error ?? (error?.outage ? error : null);
  if (!outage) lastGood = Date.now();
  patch(document.getElementById("top"), topBar(page.section, outage, showShortcuts));
  patch(document.getElementById("trouble"), outage ? outageNotice(outage, lastGood) : pulse.latest?.stalls?.map((stall) => stallNotice(stall)));
  main.classList.toggle("stale", Boolean(outage));
  patch(main, error && !error.outage ? empty("This cannot be shown", error.message) : loaded && page.view());
}

// One load runs at a time. A slow one earns a longer rest, so that an open tab
// is never much of the coordinators' work.
async function load(own = visit) {
  clearTimeout(own.timer);
  own.again = own.loading;
  if (own !== visit || own.loading || document.hidden) return;
  own.loading = true;
  const start = performance.now();
  let rest = REFRESH;
  try {
    rest = (await own.page.load()) ?? REFRESH;
    Object.assign(own, { loaded: true, error: null });
  } catch (error) {
    own.error = error;
  }
  own.loading = false;
  if (!own.error) rest = Math.max(rest, 3 * (performance.now() - start));
  if (own.again || rest < Infinity) own.timer = setTimeout(load, own.again ? 0 : rest, own);
  draw();
}

function navigate() {
  const { page, parameters } = current();
  const first = !visit;
  visit = { page: (PAGES.get(page) ?? overview)(parameters) };
  document.title = `${visit.page.title} · Taskweir`;
  document.querySelector("dialog")?.close();
  draw();
  if (!first) main.focus({ preventScroll: true });
  load();
}

restoreTheme();
events.addEventListener("redraw", draw);
events.addEventListener("reload", () => load());
document.addEventListener("visibilitychange", () => load());
document.addEventListener("keydown", onKey);
addEventListener("hashchange", navigate);
navigate();
keepSampling();
