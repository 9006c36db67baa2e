// Paints virtual paths as on a metro map: side by side where they share a link.

import { bearing, distance, step } from "./geometry.js";
import { pairId } from "./network.js";
import { theme } from "./theme.js";

const PITCH = 5.5;
const WIDEST_BUNDLE = 24;
const SHORTEST_WITH_ARROW = 50;
const HALO = 22;
const DIMMED = 0.14;
const DASHES = [3, 7];

/**
 * `course(link, from)` gives the points along a link, starting at that node, or null if the link
 * is not on the map. `former` holds the links that a repair has left.
 */
export function paintLanes(context, course, { network, tree, former, highlighted }) {
  const unprotected = new Set(tree.links.filter((each) => each.unprotected).map(({ id }) => id));
  const partner = tree.partnerPaths.map(({ hops }) => ({ hops, colour: theme.ink, dashes: DASHES }));
  const paths = [...uplink(tree), ...tree.paths, ...partner];
  const riders = new Map();
  for (const hop of paths.flatMap(({ hops }) => hops)) {
    if (!riders.has(hop.link)) riders.set(hop.link, []);
    riders.get(hop.link).push(hop);
  }
  const pitch = (link) => Math.min(PITCH, WIDEST_BUNDLE / riders.get(link).length);

  context.save();
  context.lineCap = context.lineJoin = "round";
  context.setLineDash([0, 10]); // round dots
  for (const link of former.filter((id) => !network.links.get(id)?.downSince)) {
    stroke(context, course(link), theme.former, 6);
  }
  context.setLineDash([]);
  for (const link of [...unprotected, ...tree.shared].filter((id) => riders.has(id))) {
    stroke(context, course(link), theme.unprotected, 10 + pitch(link) * riders.get(link).length);
  }
  const isLit = (path) => !highlighted || path.id === highlighted;
  for (const path of paths.sort((a, b) => isLit(a) - isLit(b))) {
    context.globalAlpha = isLit(path) ? 1 : DIMMED;
    context.setLineDash(path.dashes ?? []);
    for (const hop of path.hops) {
      const points = course(hop.link, hop.from);
      if (!points) continue;
      const bundle = riders.get(hop.link);
      const side = hop.from < hop.to ? 1 : -1;
      const seat = side * (bundle.indexOf(hop) - (bundle.length - 1) / 2);
      const lane = shifted(points, seat * pitch(hop.link));
      const width = path.id === highlighted ? PITCH : 0.7 * pitch(hop.link);
      stroke(context, lane, path.colour, width);
      // Neighbouring lanes have their arrows at opposite ends, clear of the label in the middle.
      const isLate = bundle.length === 1 || (bundle.indexOf(hop) % 2 === 0) === (side === 1);
      arrow(context, lane, path.colour, width, isLate ? 0.75 : 0.25);
    }
  }
  context.restore();
}

/** A multicast tree starts at the sender's switch, but its data starts at the sender. */
function uplink({ root, rootSwitch }) {
  const hop = { from: root, to: rootSwitch, link: pairId(root, rootSwitch) };
  return rootSwitch ? [{ colour: theme.ink, hops: [hop] }] : [];
}

function shifted(points, offset) {
  return points.map((point, index) => {
    const heading = bearing(points[index - 1] ?? point, points[index + 1] ?? point);
    return step(point, heading + Math.PI / 2, offset);
  });
}

function trace(context, points) {
  context.beginPath();
  for (const { x, y } of points) context.lineTo(x, y);
}

function stroke(context, points, colour, width) {
  if (!points) return;
  trace(context, points);
  Object.assign(context, { strokeStyle: colour, lineWidth: width }).stroke();
}

function arrow(context, lane, colour, width, share) {
  if (distance(lane[0], lane.at(-1)) < SHORTEST_WITH_ARROW) return;
  const at = Math.round((lane.length - 1) * share);
  const heading = bearing(lane[at - 1], lane[at + 1]);
  const corners = [0, 2.3, -2.3].map((turn) => step(lane[at], heading + turn, 3.5 + width));
  trace(context, corners);
  Object.assign(context, { fillStyle: colour }).fill();
}

/** A halo behind the node that a search has found. */
export function paintHalo(context, { x, y }) {
  context.save();
  context.beginPath();
  context.arc(x, y, HALO, 0, 2 * Math.PI);
  Object.assign(context, { fillStyle: theme.accent, globalAlpha: 0.3 }).fill();
  context.restore();
}
