// Places the nodes of a graph in layers, from left to right.

export const NODE_HEIGHT = 30;
const GAP = { layer: 56, column: 10, row: 10 };
const ROW = NODE_HEIGHT + GAP.row;
const MARGIN = 24;
const MIN_ROWS = 12;
const MAX_PASSAGES = 300;
const SWEEPS = 3;

// layOut takes nodes that each come after all that they wait for. Its boxes are in
// the same order. Its folds are the frames of the layers that have several columns.
export function layOut(nodes, widthOf) {
  const byName = new Map();
  const layers = [];
  for (const node of nodes) {
    const parents = (node.waits_for ?? []).map((name) => byName.get(name)).filter(Boolean);
    const depth = Math.max(-1, ...parents.map((parent) => parent.depth)) + 1;
    const box = { depth, parents, children: [], passages: [], before: [], after: [], width: widthOf(node) };
    for (const parent of parents) parent.children.push(box);
    byName.set(node.name, box);
    (layers[depth] ??= []).push(box);
  }
  const boxes = [...byName.values()];
  connect(boxes, layers);
  untangle(layers);
  return { boxes, ...place(layers, boxes.length) };
}

// connect keeps a place free for a node's edges in each layer that they pass, or they
// would seem to end at the nodes there.
function connect(boxes, layers) {
  const join = (from, to) => {
    from.after.push(to);
    to.before.push(from);
  };
  let passages = 0;
  for (const box of boxes) {
    for (const child of box.children) {
      const skipped = child.depth - box.depth - 1;
      for (; box.passages.length < skipped && passages < MAX_PASSAGES; passages++) {
        const passage = { before: [], after: [], width: 0 };
        join(box.passages.at(-1) ?? box, passage);
        box.passages.push(passage);
        layers[box.depth + box.passages.length].push(passage);
      }
      join(box.passages[skipped - 1] ?? box, child);
    }
  }
}

// untangle moves each node towards its neighbours, which undoes most crossings.
function untangle(layers) {
  const rank = (layer) => layer.forEach((box, i) => (box.rank = (i + 0.5) / layer.length));
  const sweep = (order, side) => {
    for (const layer of order) {
      for (const box of layer) box.pull = box[side].length ? box[side].reduce((sum, { rank }) => sum + rank, 0) / box[side].length : box.rank;
      rank(layer.sort((a, b) => a.pull - b.pull));
    }
  };
  layers.forEach(rank);
  for (let i = 0; i < SWEEPS; i++) {
    sweep(layers.toReversed(), "after");
    sweep(layers, "before");
  }
}

// place folds a tall layer into several columns, so that a wide fan-out fits a screen.
function place(layers, total) {
  const maxRows = Math.max(MIN_ROWS, Math.ceil(Math.sqrt(total * 1.7)));
  const columnsOf = (layer) => Math.ceil(layer.length / maxRows);
  const rowsOf = (layer) => Math.ceil(layer.length / columnsOf(layer));
  const tallest = Math.max(...layers.map(rowsOf));
  const folds = [];
  let [left, right] = [MARGIN, 0];
  for (const layer of layers) {
    const [columns, rows, width] = [columnsOf(layer), rowsOf(layer), Math.max(...layer.map((box) => box.width))];
    const top = MARGIN + ((tallest - rows) / 2) * ROW;
    right = left + columns * (width + GAP.column) - GAP.column;
    layer.forEach((box, i) =>
      Object.assign(box, { left, right, width, x: left + (i % columns) * (width + GAP.column), y: top + Math.floor(i / columns) * ROW }));
    if (columns > 1) folds.push({ x: left - GAP.row, y: top - GAP.row, width: right - left + 2 * GAP.row, height: rows * ROW + GAP.row });
    left = right + GAP.layer + Math.min(rows * 3, GAP.layer);
  }
  return { folds, width: right + MARGIN, height: tallest * ROW - GAP.row + 2 * MARGIN };
}

// edge returns the path between two boxes. It curves between layers, and is level within them.
export function edge(from, to) {
  const stops = [from, ...from.passages.slice(0, to.depth - from.depth - 1), to];
  const level = (box) => box.y + NODE_HEIGHT / 2;
  const curves = stops.slice(1).map((next, i) => {
    const middle = (stops[i].right + next.left) / 2;
    return `H${stops[i].right}C${middle},${level(stops[i])} ${middle},${level(next)} ${next.left},${level(next)}`;
  });
  return `M${from.x + from.width},${level(from)}${curves.join("")}H${to.x}`;
}

// neighbour returns the nearest box in a direction, such as [1, 0] for right. It favours those along an edge.
export function neighbour(boxes, from, [dx, dy]) {
  const ahead = (box) => (box.x - from.x) * dx + (box.y - from.y) * dy;
  const aside = (box) => Math.abs((box.x - from.x) * dy + (box.y - from.y) * dx);
  const linked = dx > 0 ? from.children : dx < 0 ? from.parents : [];
  const cost = (box) => ahead(box) + 2 * aside(box) - (linked.includes(box) ? from.width : 0);
  return boxes.filter((box) => ahead(box) > 0).reduce((best, box) => (!best || cost(box) < cost(best) ? box : best), null);
}
