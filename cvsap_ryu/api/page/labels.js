// Paints names and link figures at one size whatever the zoom. A label that finds no free spot
// is left out, the least important first; zooming in makes room for it.

import { percent } from "./format.js";
import { bearing, best, between, distance } from "./geometry.js";
import { theme } from "./theme.js";

const LONGEST_NAME = 22;
const HEIGHT = 14;
const SECOND_LINE = 1.85;
const CELL = 4;
const MOST_IDLE_HOSTS_NAMED = 24;
const SHORTEST_LINK_WITH_FIGURES = 96;
const SIDES = [[0, -1], [1, 0], [-1, 0], [0, 1], [1, -1], [-1, -1], [1, 1], [-1, 1]];
const SHARES = [0.5, 0.4, 0.6, 0.35, 0.65];
const TREE_SWITCH_RANK = -0.5;
const [WIRE, LANE, TAKEN] = [1, 6, 255];

const strong = (rank, colour) => ({ rank, colour, font: "600 12px" });
const styles = () => ({
  root: strong(0, theme.ink),
  unreachable: strong(0, theme.fault),
  down: strong(1, theme.fault),
  drained: strong(1, theme.drained),
  unplugged: { rank: 6, colour: theme.fault, font: "10px" },
  source: strong(1, theme.ink),
  site: strong(1, theme.ink),
  terminal: { rank: 2, colour: theme.terminal, font: "600 11px" },
  offered: { rank: 2, colour: theme.ink, font: "11px" },
  transit: { rank: 3, colour: theme.ink, font: "12px" },
  switch: { rank: 5, colour: theme.muted, font: "11px" },
  agent: { rank: 6, colour: theme.muted, font: "10px" },
  host: { rank: 7, colour: theme.muted, font: "10px" },
});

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
export function paintLabels(context, size, nodes, edges, view) {
  const { network, tree, located } = view;
  const screen = new Occupancy(size);
  const used = new Set(tree.paths.flatMap(({ hops }) => hops.map(({ link }) => link)));
  for (const { id, points } of edges.values()) {
    const weight = used.has(id) ? LANE : WIRE;
    points.slice(1).forEach((to, index) => screen.takeLine(points[index], to, weight));
  }
  for (const node of nodes) screen.take({ ...node, width: 2 * node.size, height: 2 * node.size });

  const inSight = nodes.filter(({ x, y }) => x > 0 && y > 0 && x < size.width && y < size.height);
  const crowded = inSight.filter(({ role }) => role === "host").length > MOST_IDLE_HOSTS_NAMED;
  const byId = new Map(nodes.map((node) => [node.id, node]));
  const styleOf = styles();
  const crossed = new Set(tree.paths.flatMap((path) => path.nodes));
  const isTreeSwitch = ({ id }) => crossed.has(id) && network.switches.has(id);
  const names = inSight
    .filter(({ id, role }) => id === located || role !== "host" || !(crowded || tree.paths.length))
    .map((node) => ({
      ...styleOf[node.role],
      ...(isTreeSwitch(node) && { rank: TREE_SWITCH_RANK }),
      ...(node.id === located && strong(-2, theme.accent)),
      ...nodeLabel(node, network, byId.get(network.hosts.get(node.id)?.switch)),
    }));
  const labels = [...names, ...linkLabels(edges, view)].sort((a, b) => a.rank - b.rank);

  Object.assign(context, { textAlign: "center", textBaseline: "middle", lineJoin: "round" });
  for (const label of labels) {
    context.font = `${label.font} ${theme.font}`;
    const width = context.measureText(label.text).width + (label.isBoxed ? 8 : 4);
    const boxes = label.spots(width).map((spot) => ({ ...spot, width, height: HEIGHT - 2 }));
    // Earlier spots are the better ones, unless they are clearly more cluttered.
    const box = best(boxes, (each, index) => -screen.clutter(each) - index * label.reluctance);
    if (screen.clutter(box) === Infinity) continue;
    screen.take(box);
    paint(context, label, box);
  }
}

function shortened(name) {
  const letters = [...name];
  return letters.length > LONGEST_NAME ? `${letters.slice(0, LONGEST_NAME).join("")}…` : name;
}

/** `uplink` is given for a host, and is its switch. */
function nodeLabel(node, network, uplink) {
  const gap = node.size + CELL + 0.5;
  const rise = (uplink ? Math.max(gap, HEIGHT) : gap) + HEIGHT / 2 - 1;
  const spots = (width) =>
    (uplink ? hostSides(node, uplink) : SIDES).map(([across, down]) => ({
      x: node.x + across * (width / 2 + (down ? 0.5 * gap : gap)),
      y: node.y + down * rise,
    }));
  const text = shortened(network.name(node.id));
  return { text, spots, reluctance: uplink ? 3 : 1 };
}

/** Away from the switch and never at a corner, lest the label be taken for a neighbour's. */
function hostSides(host, uplink) {
  const outwards = ([across, down]) => across * (host.x - uplink.x) + down * (host.y - uplink.y);
  const [first, ...others] = SIDES.slice(0, 4).sort((a, b) => outwards(b) - outwards(a));
  const hasSecondLine = first[1] && distance(host, uplink) > 2 * HEIGHT + host.size;
  return hasSecondLine ? [first, [0, SECOND_LINE * first[1]], ...others] : [first, ...others];
}

function boxed(text, rank, colour, points) {
  const spots = () => SHARES.map((share) => points[Math.round(share * (points.length - 1))]);
  return { text, rank, colour, font: "600 10px", isBoxed: true, spots, reluctance: 8 };
}

function* linkLabels(edges, { network, tree, highlighted }) {
  const lit = tree.paths.find(({ id }) => id === highlighted);
  const rides = (path, id, from) => path.hops.some((hop) => hop.link === id && hop.from === from);
  const colourOn = (id, from) => tree.paths.find((path) => rides(path, id, from))?.colour;
  for (const { id, points } of edges.values()) {
    const link = network.links.get(id);
    if (link?.downSince && network.hasBothEnds(link)) yield boxed("down", -1, theme.fault, points);
  }
  for (const { id, from, to, copies, load } of tree.links) {
    if (lit && !rides(lit, id, from)) continue;
    const points = edges.get(id)?.points;
    if (!points || network.links.get(id)?.downSince) continue;
    const isLong = distance(points[0], points.at(-1)) >= SHORTEST_LINK_WITH_FIGURES;
    const isTwoWay = tree.links.some((other) => other.id === id && other.from === to);
    const way = isTwoWay ? `${arrow(from < to ? points : points.toReversed())} ` : "";
    const text = `${way}${copies}×${isLong && load !== null ? ` ${percent(load)}` : ""}`;
    if (copies > 1) yield boxed(text, 1.5, theme.ink, points);
    else if (isLong) yield { ...boxed(text, 4, theme.muted, points), rim: colourOn(id, from) };
  }
}

function arrow(points) {
  const quarters = Math.round(bearing(points[0], points.at(-1)) / (Math.PI / 2));
  return ["→", "↓", "←", "↑"].at(quarters);
}

function paint(context, { text, colour, isBoxed, rim = colour }, { x, y, width }) {
  if (isBoxed) {
    context.beginPath();
    context.roundRect(x - width / 2, y - HEIGHT / 2, width, HEIGHT, HEIGHT / 2);
    Object.assign(context, { fillStyle: theme.paper, strokeStyle: rim, lineWidth: 0.8 });
    context.fill();
    context.stroke();
  } else {
    Object.assign(context, { strokeStyle: theme.ground, lineWidth: 3.5 });
    context.strokeText(text, x, y + 0.5);
  }
  Object.assign(context, { fillStyle: colour }).fillText(text, x, y + 0.5);
}
