// Paints names and link figures at one size whatever the zoom. A label that finds no free spot
// is left out, the least important first; zooming in makes room for it.

import { percent } from "./format.js";
import { best, between, distance } from "./geometry.js";
import { theme } from "./theme.js";

const LONGEST_NAME = 22;
const HEIGHT = 14;
const CELL = 4;
const MOST_IDLE_HOSTS_NAMED = 24;
const SHORTEST_LINK_WITH_FIGURES = 84;
const SIDES = [[0, -1], [1, 0], [-1, 0], [0, 1], [1, -1], [-1, -1], [1, 1], [-1, 1]];
const [WIRE, LANE, TAKEN] = [1, 6, 255];

const strong = (rank, colour) => ({ rank, colour, font: "600 12px" });
const STYLES = {
  root: strong(0, theme.ink),
  unreachable: strong(0, theme.fault),
  lost: strong(1, theme.fault),
  source: strong(1, theme.ink),
  site: strong(1, theme.ink),
  terminal: { rank: 2, colour: "#0b6f66", font: "600 11px" },
  offered: { rank: 2, colour: theme.ink, font: "11px" },
  transit: { rank: 3, colour: theme.ink, font: "12px" },
  switch: { rank: 5, colour: theme.muted, font: "11px" },
  agent: { rank: 6, colour: theme.muted, font: "10px" },
  host: { rank: 7, colour: theme.muted, font: "10px" },
};

/** What is already on each small square of the screen. */
class Occupancy {
  constructor({ width, height }) {
    this.columns = Math.floor(width / CELL);
    this.rows = Math.floor(height / CELL);
    this.cells = new Uint8Array(this.columns * this.rows);
  }

  /** The cells under a box, with -1 for each that is off the screen. */
  #under({ x, y, width, height }) {
    const found = [];
    const cell = (value) => Math.floor(value / CELL);
    for (let row = cell(y - height / 2); row <= cell(y + height / 2); row++) {
      for (let column = cell(x - width / 2); column <= cell(x + width / 2); column++) {
        const inside = row >= 0 && row < this.rows && column >= 0 && column < this.columns;
        found.push(inside ? row * this.columns + column : -1);
      }
    }
    return found;
  }

  take(box, weight = TAKEN) {
    for (const index of this.#under(box)) this.cells[index] = Math.max(this.cells[index], weight);
  }

  takeLine(from, to, weight) {
    const steps = Math.min(50, Math.ceil(distance(from, to) / CELL));
    for (let done = 0; done < steps; done++) {
      this.take({ ...between(from, to, done / steps), width: 0, height: 0 }, weight);
    }
  }

  clutter(box) {
    const weights = this.#under(box).map((index) => this.cells[index] ?? TAKEN);
    return weights.includes(TAKEN) ? Infinity : weights.reduce((sum, each) => sum + each, 0);
  }
}

/** `nodes` and `edges` are in screen pixels, the edges as `points`. */
export function paintLabels(context, size, nodes, edges, { network, tree }) {
  const screen = new Occupancy(size);
  const used = new Set(tree.paths.flatMap(({ hops }) => hops.map(({ link }) => link)));
  for (const { id, points } of edges.values()) {
    points.slice(1).forEach((to, at) => screen.takeLine(points[at], to, used.has(id) ? LANE : WIRE));
  }
  for (const node of nodes) screen.take({ ...node, width: 2 * node.size, height: 2 * node.size });

  const inSight = nodes.filter(({ x, y }) => x > 0 && y > 0 && x < size.width && y < size.height);
  const crowded = inSight.filter(({ role }) => role === "host").length > MOST_IDLE_HOSTS_NAMED;
  const names = inSight
    .filter(({ role }) => role !== "host" || !(crowded || tree.paths.length))
    .map((node) => nodeLabel(node, network));
  const labels = [...names, ...linkLabels(edges, network, tree)].sort((a, b) => a.rank - b.rank);

  Object.assign(context, { textAlign: "center", textBaseline: "middle", lineJoin: "round" });
  for (const label of labels) {
    context.font = `${label.font} ${theme.font}`;
    const width = context.measureText(label.text).width + (label.boxed ? 8 : 2);
    const boxes = label.spots(width).map((spot) => ({ ...spot, width, height: HEIGHT - 2 }));
    // Earlier spots are the better ones, unless they are clearly more cluttered.
    const box = best(boxes, (each, index) => -screen.clutter(each) - index * (label.boxed ? 99 : 1));
    if (screen.clutter(box) === Infinity) continue;
    screen.take(box);
    paint(context, label, box);
  }
}

function nodeLabel({ id, role, x, y, size }, network) {
  const letters = [...network.name(id)];
  const text = letters.slice(0, LONGEST_NAME).join("") + (letters.length > LONGEST_NAME ? "…" : "");
  const gap = size + CELL + 0.5;
  const spots = (width) =>
    SIDES.map(([across, down]) => ({
      x: x + across * (width / 2 + (down ? 0.5 * gap : gap)),
      y: y + down * (HEIGHT / 2 - 1 + gap),
    }));
  return { ...STYLES[role], text, spots };
}

function* linkLabels(edges, network, tree) {
  const along = (points) => () =>
    [0.5, 0.4, 0.6, 0.3, 0.7].map((share) => points[Math.round(share * (points.length - 1))]);
  const boxed = (text, rank, colour, points) =>
    ({ text, rank, colour, font: "600 10px", boxed: true, spots: along(points) });
  for (const { id, points } of edges.values()) {
    if (network.links.get(id)?.lostAt) yield boxed("lost", -1, theme.fault, points);
  }
  for (const { id, copies, load } of tree.links) {
    const points = edges.get(id)?.points;
    if (!points || network.links.get(id).lostAt) continue;
    const isLong = distance(points[0], points.at(-1)) >= SHORTEST_LINK_WITH_FIGURES;
    const text = isLong && load !== null ? `${copies}× ${percent(load)}` : `${copies}×`;
    if (copies > 1) yield boxed(text, 1.5, theme.ink, points);
    else if (isLong) yield boxed(text, 4, theme.muted, points);
  }
}

function paint(context, { text, colour, boxed }, { x, y, width }) {
  if (boxed) {
    context.beginPath();
    context.roundRect(x - width / 2, y - HEIGHT / 2, width, HEIGHT, HEIGHT / 2);
    Object.assign(context, { fillStyle: theme.paper, strokeStyle: theme.wire, lineWidth: 0.7 });
    context.fill();
    context.stroke();
  } else {
    Object.assign(context, { strokeStyle: theme.ground, lineWidth: 3.5 }).strokeText(text, x, y + 0.5);
  }
  Object.assign(context, { fillStyle: colour }).fillText(text, x, y + 0.5);
}
