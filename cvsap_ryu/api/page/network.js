// The topology as the page knows it: what is there now, and what was lost a moment ago.

export const LOST_MILLISECONDS = 30_000;

/** Names a cable, whichever of its two directions is given. */
export const linkId = (hop) =>
  [`${hop.from}:${hop.from_port}`, `${hop.to}:${hop.to_port}`].sort().join("-");

/** Names what joins two nodes: all their parallel cables, or a host's access link. */
export const pairId = (one, other) => [one, other].sort().join("-");

/** The reserved share of one direction of a link, or null if its capacity is unlimited. */
export function load(hop, extraMbps = 0) {
  return hop?.capacity_mbps ? (hop.reserved_mbps + extraMbps) / hop.capacity_mbps : null;
}

export class Network {
  switches = new Map();
  links = new Map();
  hosts = new Map();

  /**
   * Takes the API's topology, and returns the switches and links that went or came back.
   * The hosts in `named` stay, with their switches, however long they are lost.
   */
  update(topology, named) {
    const hosts = topology.hosts.map((host) => ({ ...host, id: host.ip }));
    const kept = new Set(named.flatMap((ip) => [ip, this.hosts.get(ip)?.switch]));
    const switches = merge(this.switches, topology.switches, kept);
    const links = merge(this.links, cables(topology.links), kept);
    merge(this.hosts, hosts, kept);
    for (const [id, link] of this.links) {
      if (!this.switches.has(link.from) || !this.switches.has(link.to)) this.links.delete(id);
    }
    for (const [ip, host] of this.hosts) {
      if (!this.switches.has(host.switch)) this.hosts.delete(ip);
    }
    return { switches, links };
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

  /** The cost, capacity and reservation of one direction of a link that is up. */
  terms(hop) {
    const link = this.links.get(linkId(hop));
    return link?.lostAt ? undefined : link?.directions.find(({ from }) => from === hop.from);
  }
}

function cables(hops) {
  const byCable = new Map();
  for (const hop of hops) {
    const id = linkId(hop);
    const [from, to] = [hop.from, hop.to].sort();
    if (!byCable.has(id)) byCable.set(id, { id, from, to, directions: [] });
    byCable.get(id).directions.push(hop);
  }
  return [...byCable.values()];
}

function merge(known, present, kept) {
  const now = Date.now();
  const ids = new Set(present.map(({ id }) => id));
  const back = present.filter(({ id }) => known.get(id)?.lostAt);
  const lost = [...known.values()].filter(({ id, lostAt }) => !ids.has(id) && !lostAt);
  for (const item of present) known.set(item.id, item);
  for (const item of lost) item.lostAt = now;
  for (const [id, { lostAt }] of known) {
    if (lostAt && now - lostAt > LOST_MILLISECONDS && !kept.has(id)) known.delete(id);
  }
  return { lost, back };
}
