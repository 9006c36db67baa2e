// The topology as the page shows it. What is down has `downSince`.

/** Names a cable, whichever of its two directions is given. */
export const linkId = (hop) =>
  [`${hop.from}:${hop.from_port}`, `${hop.to}:${hop.to_port}`].sort().join("-");

/** Names what joins two nodes: all their parallel cables, or a host's access link. */
export const pairId = (one, other) => [one, other].sort().join("-");

export const NEARLY_FULL = 0.9;

/** The reserved share of one direction of a link, or null if its capacity is unlimited. */
export function load(hop, extraMbps = 0) {
  return hop?.capacity_mbps ? (hop.reserved_mbps + extraMbps) / hop.capacity_mbps : null;
}

export class Network {
  switches = new Map();
  links = new Map();
  /** By address. Addresses with the same `card` belong to one machine. */
  hosts = new Map();
  drains = [];

  /** Takes the API's topology, and returns the switches and links that went or came back. */
  update({ switches, links, hosts, down, drains }) {
    const before = { ...this };
    const marked = (items) => items.map((item) => ({ ...item, downSince: item.since }));
    const isPlaced = (...ids) => ids.every((id) => this.switches.has(id));
    this.drains = drains;
    this.switches = indexed([...switches, ...marked(down.switches)]);
    this.links = indexed(
      cables([...links, ...marked(down.links)]).filter(({ from, to }) => isPlaced(from, to)),
    );
    this.hosts = indexed(
      [...hosts, ...marked(down.hosts)]
        .filter((host) => isPlaced(host.switch))
        .map((host) => ({ ...host, id: host.ip, card: `${host.switch} ${host.port} ${host.mac}` })),
    );
    return {
      switches: changes(before.switches, this.switches),
      links: changes(before.links, this.links),
    };
  }

  /** A switch's name, in Mininet's style if it has none; a host's address. */
  name(id) {
    if (!/^[0-9a-f]{16}$/.test(id)) return id;
    const number = parseInt(id, 16);
    return this.switches.get(id)?.name || (number < 100_000 ? `s${number}` : id);
  }

  /** The name of a host's switch, or null if the host is not known. */
  whereabouts(ip) {
    return this.hosts.has(ip) ? this.name(this.hosts.get(ip).switch) : null;
  }

  linkName(link) {
    return `${this.name(link.from)} – ${this.name(link.to)}`;
  }

  /** Of a document that has either a `link` or a `switch`. */
  partName(part) {
    if (part.risk) return `Risk “${part.risk}”`;
    return part.link ? `Link ${this.linkName(part.link)}` : `Switch ${this.name(part.switch)}`;
  }

  /** The drain of the switch or the link with this id, if it is marked. */
  drainOf(id) {
    return this.drains.find((drain) => (drain.link ? linkId(drain.link) : drain.switch) === id);
  }

  /** The cost, capacity and reservation of one direction of a link that is up. */
  terms(hop) {
    const link = this.links.get(linkId(hop));
    return link?.downSince ? undefined : link?.directions.find(({ from }) => from === hop.from);
  }

  /** False for a link that is down only because a switch at its end is. */
  hasBothEnds({ from, to }) {
    return [from, to].every((id) => !this.switches.get(id).downSince);
  }
}

const indexed = (items) => new Map(items.map((item) => [item.id, item]));

function cables(hops) {
  const byCable = new Map();
  for (const hop of hops) {
    const [id, { downSince }] = [linkId(hop), hop];
    const [from, to] = [hop.from, hop.to].sort();
    if (!byCable.has(id)) byCable.set(id, { id, from, to, downSince, directions: [] });
    if (!downSince) byCable.get(id).directions.push(hop);
  }
  return [...byCable.values()];
}

function changes(before, after) {
  const turned = [...after.values()].filter(
    ({ id, downSince }) => before.has(id) && !downSince !== !before.get(id).downSince,
  );
  return {
    down: turned.filter(({ downSince }) => downSince),
    back: turned.filter(({ downSince }) => !downSince),
  };
}
