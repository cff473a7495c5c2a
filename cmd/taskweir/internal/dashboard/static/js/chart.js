// A live chart of the samples of pulse.js.

import { h } from "./dom.js";
import { redraw } from "./events.js";
import { clock, compact, duration, rate } from "./format.js";
import { KEPT, pulse } from "./pulse.js";

const SIZE = 1000; // of the drawing, which CSS stretches
const MIN_SPAN = 30_000;

let pointer = null; // where on the time axis, from 0 to 1; all charts share it

// chart takes series of { field, label, state }. The first is filled, and the state gives the colour.
export function chart(series) {
  const { samples } = pulse;
  const end = pulse.error ? Date.now() : samples.at(-1).at;
  const span = Math.min(Math.max(end - samples[0].at, MIN_SPAN), KEPT);
  const top = roundUp(Math.max(...series.flatMap(({ field }) => samples.map((sample) => sample[field] ?? 0))));
  const x = ({ at }) => (1 - (end - at) / span) * SIZE;
  const picked = pointer === null ? null : samples.reduce((a, b) => (Math.abs(x(a) - pointer * SIZE) < Math.abs(x(b) - pointer * SIZE) ? a : b));

  const shapes = series.map(({ field, state }, i) => {
    const runs = runsOf(samples, field).map((run) => run.map((sample) => [x(sample), SIZE * (1 - sample[field] / top)].map(Math.round)));
    const area = runs.map((run) => `M${run[0][0]},${SIZE}L${run.join("L")}V${SIZE}`).join("");
    return h("g", { "data-state": state }, i === 0 && h("path.area", { d: area }), h("path.line", { d: runs.map((run) => `M${run.join("L")}`).join("") }));
  });
  const summary = series.map(({ field, label }) => `${label}: ${rate(samples.at(-1)[field] ?? 0)}`).join(", ");

  return h("figure.chart",
    h("div.scale", { "aria-hidden": "true" }, [top, top / 2, 0].map((n) => h("span", compact(n)))),
    h("div.plot", { onpointermove: point, onpointerleave: point },
      h("svg", { viewBox: `0 0 ${SIZE} ${SIZE}`, preserveAspectRatio: "none", role: "img", "aria-label": summary }, shapes.reverse()),
      picked && readout(picked, x(picked) / SIZE, series)),
    h("div.times", { "aria-hidden": "true" }, h("span", `${duration(span)} ago`), h("span", "now")));
}

const readout = (sample, share, series) =>
  h("div.cursor", { "--at": share, class: share > 0.5 && "flipped" },
    h("div.readout", h("span.faint", clock(sample.at)),
      series.map(({ field, label, state }) => h("span.key", { "data-state": state }, h("b", field in sample ? rate(sample[field]) : "–"), label))));

function point(event) {
  const { left, width } = event.currentTarget.getBoundingClientRect();
  pointer = event.type === "pointerleave" ? null : (event.clientX - left) / width;
  redraw();
}

// runsOf splits the samples where nothing is known, so that an outage is a gap.
function runsOf(samples, field) {
  const runs = [[]];
  for (const sample of samples) {
    if (sample.resumed || sample[field] === undefined) runs.push([]);
    if (sample[field] !== undefined) runs.at(-1).push(sample);
  }
  return runs.filter((run) => run.length > 0);
}

// roundUp returns a top for the scale whose half is round too.
function roundUp(highest) {
  const wanted = Math.max(highest * 1.05, 3);
  const power = 10 ** Math.floor(Math.log10(wanted));
  return power * [1.2, 1.6, 2, 3, 4, 6, 8, 10].find((step) => step * power >= wanted && (step * power) % 2 === 0);
}
