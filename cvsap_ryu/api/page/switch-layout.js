// Where switches stand: at their coordinates, or where a seeded spring layout puts them.

import { bearing, best, bounds, distance, step } from "./geometry.js";

const FRAME = { width: 860, height: 740, switches: 80 };
// Degrees of longitude are shorter than those of latitude, so maps gain by some stretching.
const MOST_STRETCH = 1.35;
const LEAST_DISTANCE = 54;
const SEPARATION_ROUNDS = 60;
const GROWTH_FOR_A_NEW_LAYOUT = 1.25;
const TURNS_TRIED = 90;
const GOLDEN_ANGLE = 2.39996;

export class SwitchLayout {
  /** Switches that are gone keep their place, for when they return. */
  places = new Map();
  #coordinates = new Map();
  #sizeWhenMade = 0;

  /** Places new switches among the old ones. Returns true if it had to start afresh instead. */
  async update(network) {
    const switches = [...network.switches.values()].sort((a, b) => a.id.localeCompare(b.id));
    const links = [...network.links.values()].sort((a, b) => a.id.localeCompare(b.id));
    const size = switches.length + links.length;
    const afresh =
      size > GROWTH_FOR_A_NEW_LAYOUT * this.#sizeWhenMade ||
      switches.some(({ id, position }) => position?.join() !== this.#coordinates.get(id));
    if (!afresh && switches.every(({ id }) => this.places.has(id))) return false;
    for (const { id, position } of switches) this.#coordinates.set(id, position?.join());
    const ids = switches.map(({ id }) => id);
    if (afresh) {
      this.#sizeWhenMade = size;
      const given = switches
        .filter(({ position }) => position)
        .map(({ id, position: [x, y] }) => [id, { x, y: -y }]);
      const settled = await settle(ids, links, separated(framed(new Map(given))));
      this.places = separated(framed(given.length ? settled : turned(settled)));
    } else {
      this.places = new Map([...this.places, ...(await settle(ids, links, this.places))]);
    }
    return afresh;
  }
}

/** A spring layout has no up, so it is turned the way that fills the frame best. */
function turned(places) {
  const origin = { x: 0, y: 0 };
  const turn = (point, by) => step(origin, bearing(origin, point) + by, distance(origin, point));
  const options = Array.from({ length: TURNS_TRIED }, (_, index) =>
    [...places].map(([id, point]) => [id, turn(point, (index * Math.PI) / TURNS_TRIED)]),
  );
  const fill = (option) => {
    const { width, height } = bounds(option.map(([, point]) => point));
    return Math.min(FRAME.width / width, FRAME.height / height);
  };
  return new Map(best(options, fill));
}

function framed(places) {
  const { width, height, centre } = bounds([...places.values()]);
  const room = Math.sqrt(Math.max(1, places.size / FRAME.switches));
  const across = (room * FRAME.width) / width;
  const down = (room * FRAME.height) / height;
  const most = width || height ? MOST_STRETCH * Math.min(across, down) : 0;
  const moved = ({ x, y }) => ({
    x: (x - centre.x) * Math.min(across, most),
    y: (y - centre.y) * Math.min(down, most),
  });
  return new Map([...places].map(([id, point]) => [id, moved(point)]));
}

/** Real maps have several switches in one city. */
function separated(places) {
  const points = [...places.values()];
  for (let round = 0, crowded = true; crowded && round < SEPARATION_ROUNDS; round++) {
    crowded = false;
    points.forEach((one, index) => {
      for (const other of points.slice(0, index)) {
        const gap = distance(one, other);
        if (gap > LEAST_DISTANCE - 1) continue;
        const angle = gap ? bearing(other, one) : index * GOLDEN_ANGLE;
        Object.assign(one, step(one, angle, (LEAST_DISTANCE - gap) / 2));
        Object.assign(other, step(other, angle, (gap - LEAST_DISTANCE) / 2));
        crowded = true;
      }
    });
  }
  return places;
}

/** The places of all `ids`. Those that are not `fixed` are left to vis-network's springs. */
async function settle(ids, links, fixed) {
  if (ids.every((id) => fixed.has(id))) return fixed;
  const nodes = ids.map((id) => ({ id, shape: "dot", fixed: fixed.has(id), ...fixed.get(id) }));
  const edges = links.map(({ from, to }) => ({ from, to }));
  const springs = new vis.Network(document.createElement("div"), { nodes, edges }, {
    autoResize: false,
    layout: { randomSeed: 1, improvedLayout: !fixed.size },
    edges: { smooth: false },
    physics: { barnesHut: { centralGravity: 0.1 }, stabilization: { iterations: 400 } },
  });
  await new Promise((done) => springs.once("stabilizationIterationsDone", done));
  const found = springs.getPositions();
  springs.destroy();
  return new Map(ids.map((id) => [id, fixed.get(id) ?? found[id]]));
}
