// Where hosts stand: in a fan beside their switch, on the side that has most room.

import { best, distance, distanceToSegment, step } from "./geometry.js";

const FIRST_RING = { least: 32, most: 64, shareOfALink: 0.25 };
const SPACING = 24;
const WIDEST_FAN = 2.4;
const LOOSE_TURN = 0.95;
const ENOUGH_ROOM = 22;
// Downwards first, then further and further to either side.
const DIRECTIONS = [0, -1, 1, -2, 2, -3, 3, -4, 4, -5, 5, -6, 6, -7, 7, 8].map(
  (turn) => Math.PI / 2 + (turn * Math.PI) / 8,
);

export class HostLayout {
  /** By a host's `seat`. */
  places = new Map();
  #switchOf = new Map();

  /** Only the fan of a switch with a new host changes. */
  update(hosts, network, switchPlaces) {
    const newcomers = hosts.filter((host) => this.#switchOf.get(host.seat) !== host.switch);
    const ring = firstRing(network, switchPlaces);
    for (const id of new Set(newcomers.map((host) => host.switch))) {
      const own = hosts.filter((host) => host.switch === id).sort((a, b) => a.port - b.port);
      for (const [seat, at] of this.#switchOf) if (at === id) this.#forget(seat);
      const centre = switchPlaces.get(id);
      const fans = DIRECTIONS.map((direction) => fan(centre, ring, direction, own.length));
      const points = this.#roomiest(fans, centre, network, switchPlaces);
      own.forEach(({ seat }, index) => {
        this.places.set(seat, points[index]);
        this.#switchOf.set(seat, id);
      });
    }
  }

  #forget(seat) {
    this.places.delete(seat);
    this.#switchOf.delete(seat);
  }

  #roomiest(fans, centre, network, switchPlaces) {
    const reach = distance(centre, fans[0].at(-1)) + 2 * ENOUGH_ROOM;
    const nodes = [...switchPlaces.values(), ...this.places.values()].filter(
      (point) => point !== centre && distance(point, centre) < reach,
    );
    const wires = [...network.links.values()]
      .map(({ from, to }) => [switchPlaces.get(from), switchPlaces.get(to)])
      .filter((ends) => distanceToSegment(centre, ...ends) < reach);
    const room = (point) =>
      Math.min(
        ENOUGH_ROOM,
        ...nodes.map((node) => distance(point, node) - SPACING / 2),
        ...wires.map((ends) => distanceToSegment(point, ...ends)),
      );
    return best(fans, (points) => Math.round(Math.min(...points.map(room))));
  }
}

/** Where links are long, as in a fat tree, hosts stand further out. */
function firstRing(network, switchPlaces) {
  const lengths = [...network.links.values()]
    .map(({ from, to }) => distance(switchPlaces.get(from), switchPlaces.get(to)))
    .sort((a, b) => a - b);
  const short = lengths[Math.floor(lengths.length / 4)] ?? Infinity;
  return Math.max(FIRST_RING.least, Math.min(FIRST_RING.most, FIRST_RING.shareOfALink * short));
}

function fan(centre, ring, direction, size) {
  const points = [];
  for (let radius = ring; points.length < size; radius += SPACING) {
    const turn = size > 3 ? SPACING / radius : LOOSE_TURN;
    const seats = Math.min(size - points.length, 1 + Math.floor(WIDEST_FAN / turn));
    for (let seat = 0; seat < seats; seat++) {
      points.push(step(centre, direction + turn * ((seats - 1) / 2 - seat), radius));
    }
  }
  return points;
}
