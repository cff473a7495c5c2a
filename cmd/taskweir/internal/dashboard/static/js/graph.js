// A graph as a drawing, which can be zoomed, dragged, searched and walked by the arrow keys.

import { h } from "./dom.js";
import { redraw } from "./events.js";
import { between, count } from "./format.js";
import { edge, layOut, neighbour, NODE_HEIGHT } from "./graph-layout.js";
import { taskLink } from "./links.js";
import { badge, button, card, STATES } from "./widgets.js";

const ZOOM = { least: 0.1, leastAtFirst: 0.3, most: 1.5, step: 1.3 };
const MAX_HEIGHT = 620;
const LABEL = { maxLetters: 22, letterWidth: 7.2, padding: 38 };
const DIRECTIONS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };

// Each state has a sign as well as a colour.
const SIGNS = { completed: "✓", failed: "✕", canceled: "⊘", running: "●", queued: "○", waiting: "◌", suspended: "!", paused: "‖" };

// graphView returns a function that draws the nodes of one graph.
export function graphView() {
  let layout, edges, scale;
  let [active, entry] = [null, 0]; // the node that is pointed at, and the one that Tab leads to
  let [onlyState, search] = [null, ""];

  const changing = (change) => (event) => {
    change(event);
    redraw();
  };
  const frame = () => document.querySelector(".canvas");
  const fitted = () => Math.min(((frame() ?? document.querySelector("main")).clientWidth - 2) / layout.width, MAX_HEIGHT / layout.height, 1);

  // zoom keeps the middle of the view where it is.
  function zoom(to) {
    const [box, before] = [frame(), scale];
    const middle = [box.scrollLeft + box.clientWidth / 2, box.scrollTop + box.clientHeight / 2];
    scale = Math.min(Math.max(to, ZOOM.least), ZOOM.most);
    redraw();
    box.scrollTo((middle[0] * scale) / before - box.clientWidth / 2, (middle[1] * scale) / before - box.clientHeight / 2);
  }

  function onkeydown(event) {
    const next = DIRECTIONS[event.key] && neighbour(layout.boxes, layout.boxes[entry], DIRECTIONS[event.key]);
    if (!next) return;
    event.preventDefault();
    frame().querySelectorAll(".node")[layout.boxes.indexOf(next)].focus();
  }

  function onpointermove({ buttons, pointerType, movementX, movementY }) {
    if (buttons === 1 && pointerType === "mouse") frame().scrollBy(-movementX, -movementY);
  }

  const matches = ({ name, status }) => (!onlyState || status.state === onlyState) && name.toLowerCase().includes(search);
  const showFirstMatch = () => frame().querySelector(".node:not(.dim)")?.scrollIntoView({ block: "nearest", inline: "center" });

  function drawNode(node, i) {
    const [{ name, status }, { x, y, width }] = [node, layout.boxes[i]];
    const [enter, leave] = [changing(() => (active = i)), changing(() => (active = null))];
    return h("a.node", {
      href: taskLink(status.id), "data-state": status.state, "aria-label": `${name}: ${status.state}`, tabindex: i === entry ? 0 : -1,
      class: [node.graph && "inner", !matches(node) && "dim"].filter(Boolean).join(" "), transform: `translate(${x} ${y})`,
      onpointerenter: enter, onpointerleave: leave, onblur: () => queueMicrotask(leave), onfocus: changing(() => (active = entry = i)),
    },
      h("rect", { width, height: NODE_HEIGHT, rx: node.graph ? NODE_HEIGHT / 2 : 6 }),
      h("text.sign", { x: 15, y: 19.5 }, SIGNS[status.state] ?? "◔"),
      h("text", { x: 28, y: 19.5 }, shorten(name)));
  }

  function toolbar(nodes) {
    const byState = Map.groupBy(nodes, ({ status }) => status.state);
    const toggle = (state) => () => {
      onlyState = onlyState === state ? null : state;
      redraw();
      showFirstMatch();
    };
    const oninput = ({ target }) => {
      search = target.value.toLowerCase();
      redraw();
      showFirstMatch();
    };
    return h("div.toolbar",
      h("div.actions", STATES.filter((state) => byState.has(state) || state === onlyState).map((state) =>
        button(`${count(byState.get(state)?.length ?? 0)} ${state}`, toggle(state),
          { key: state, class: "small key", "data-state": state, "aria-pressed": String(state === onlyState) }))),
      h("input", { type: "search", placeholder: "Find a node", "aria-label": "Find a node", oninput }),
      button("−", () => zoom(scale / ZOOM.step), { class: "small", "aria-label": "Zoom out" }),
      button("+", () => zoom(scale * ZOOM.step), { class: "small", "aria-label": "Zoom in" }),
      button("Fit", () => zoom(fitted()), { class: "small" }));
  }

  return (nodes, more) => {
    if (layout?.boxes.length !== nodes.length) {
      layout = layOut(nodes, ({ name }) => Math.ceil(shorten(name).length * LABEL.letterWidth) + LABEL.padding);
      edges = layout.boxes.flatMap((box) => box.parents.map((parent) => edge(parent, box))).join("");
      [active, entry, scale] = [null, 0, Math.max(fitted() * 0.95, ZOOM.leastAtFirst)];
    }
    const { width, height, boxes, folds } = layout;
    const box = boxes[active];
    const near = box ? [...box.parents.map((parent) => edge(parent, box)), ...box.children.map((child) => edge(box, child))] : [];
    return card("Graph", toolbar(nodes),
      h("div.canvas", { onkeydown, onpointermove, "--height": `${MAX_HEIGHT}px` },
        h("svg", { viewBox: `0 0 ${width} ${height}`, width: width * scale, height: height * scale, role: "group", "aria-label": "Nodes" },
          h("path.edges", { d: edges }), folds.map((fold) => h("rect.fold", { ...fold, rx: 10 })),
          h("path.edges.near", { d: near.join("") }), nodes.map(drawNode))),
      h("footer.caption", box ? describe(nodes[active]) : [
        more && `Only the first ${count(nodes.length)} nodes are drawn. `,
        "Point at a node to see its edges. Drag to move, or walk with the arrow keys and open with Enter.",
      ]));
  };
}

function shorten(name) {
  const letters = [...name];
  return letters.length > LABEL.maxLetters ? [...letters.slice(0, 9), "…", ...letters.slice(10 - LABEL.maxLetters)].join("") : name;
}

const describe = ({ name, graph, status }) => [
  badge(status.state), h("bdi.id", name), h("span", graph ? "inner graph" : status.type),
  status.started_at && h("span", between(status.started_at, status.finished_at)),
  status.error && h("span.bad", status.error.message),
];
