// The nodes and edges that vis-network draws, with their tooltips as lines of text.

import { drainState } from "./drain-panel.js";
import { count, figure, moment, percent } from "./format.js";
import { load, NEARLY_FULL, pairId } from "./network.js";
import { theme } from "./theme.js";

const MANY_HOSTS = 40;
const MOST_ADDRESSES = 6;
const BEND = 0.16;
const WITHOUT = {
  groups: "No group tables, so it cannot copy",
  failover: "No fast failover, so its links are unprotected",
  chaining: "No chained groups",
  meters: "No meters, so it holds no sender to a rate",
};

const some = (addresses) =>
  addresses.slice(0, MOST_ADDRESSES).join(", ") + (addresses.length > MOST_ADDRESSES ? "…" : "");
const outage = (since) => since && `Down since ${moment(since)}`;
const maintenance = (drain) => drain && `Drained: ${drainState(drain)}`;

function look(shape, size, background, border = background, borderWidth = 1) {
  const hover = { background, border: theme.accent };
  return { shape, size, borderWidth, color: { background, border, hover, highlight: hover } };
}

const looks = () => ({
  switch: look("dot", 6.5, theme.paper, theme.wire, 2),
  transit: look("dot", 8, theme.paper, theme.ink, 2),
  source: look("dot", 9, theme.ink),
  site: look("diamond", 12, theme.site, theme.ink, 2),
  down: look("dot", 8, theme.paper, theme.fault, 2),
  drained: look("dot", 8, theme.drained, theme.paper, 2),
  unplugged: look("square", 4.5, theme.paper, theme.fault, 1.5),
  host: look("square", 4.5, theme.wire),
  agent: look("hexagon", 8, theme.agent),
  offered: look("hexagon", 9, theme.agent, theme.ink, 2),
  root: look("star", 11, theme.ink),
  terminal: look("square", 7, theme.terminal, theme.paper),
  unreachable: look("triangleDown", 8, theme.fault),
});

export function nodesOf({ network, hosts, tree, located, isPicking }) {
  const hidesIdleHosts = !isPicking && hosts.length > MANY_HOSTS;
  const lookOf = looks();
  const hostsAt = Map.groupBy(hosts, (host) => host.switch);
  const crossed = new Set(tree.paths.flatMap((path) => path.nodes));
  const switchRole = ({ id, downSince }) =>
    (downSince && "down") ||
    (tree.sites.has(id) && "site") ||
    (id === tree.rootSwitch && "source") ||
    (network.drainOf(id) && "drained") ||
    (crossed.has(id) ? "transit" : "switch");
  const hostRole = ({ id, agent, downSince }) =>
    (id === tree.root && !downSince && "root") ||
    (tree.unreachable.has(id) && "unreachable") ||
    (downSince && "unplugged") ||
    (tree.sites.has(id) && "site") ||
    (tree.terminals.has(id) && "terminal") ||
    (tree.offered.has(id) && "offered") ||
    (agent ? "agent" : "host");
  const node = ({ id, seat }, role, tip) => ({
    id,
    seat,
    role,
    tip: tip.filter(Boolean),
    hidden: hidesIdleHosts && role === "host" && !crossed.has(id) && id !== located,
    ...lookOf[role],
  });
  return [
    ...[...network.switches.values()].map((each) =>
      node(each, switchRole(each), switchTip(each, hostsAt.get(each.id) ?? [], network, tree)),
    ),
    ...hosts.map((each) => node(each, hostRole(each), hostTip(each, network, tree))),
  ];
}

function switchTip({ id, lacks = [], entries, downSince }, hosts, network, tree) {
  return [
    network.name(id),
    `Switch ${id}`,
    outage(downSince),
    maintenance(network.drainOf(id)),
    hosts.length && `Hosts: ${some(hosts.map(({ ip }) => ip))}`,
    tree.sites.has(id) && "Active site: it copies",
    ...lacks.map((ability) => WITHOUT[ability] ?? `No ${ability}`),
    entries && `Trees hold ${count(entries.flows, "flow")} and ${count(entries.groups, "group")}`,
  ];
}

function hostTip({ ip, aliases, mac, port, agent, downSince }, network, tree) {
  return [
    ip,
    `${mac} on ${network.whereabouts(ip)}, port ${port}`,
    aliases.length && `Also ${some(aliases)}`,
    outage(downSince),
    ip === tree.root && "Root",
    tree.terminals.has(ip) && (tree.unreachable.has(ip) ? "Unreachable terminal" : "Terminal"),
    tree.sites.has(ip) ? "Active site: its agent merges" : agent && "Runs an agent",
  ];
}

export function edgesOf({ network, hosts, tree }, nodes) {
  const unseen = new Set(nodes.filter(({ hidden }) => hidden).map(({ id }) => id));
  const lanes = [...tree.paths, ...tree.partnerPaths];
  const painted = new Set(lanes.flatMap(({ hops }) => hops.map(({ link }) => link)));
  if (tree.rootSwitch) painted.add(pairId(tree.root, tree.rootSwitch));
  const stroke = (id, isDown, share) => {
    const showsLoad = share > 0 && !tree.paths.length;
    const loaded = share >= NEARLY_FULL ? theme.full : showsLoad && theme.load;
    const color = isDown ? theme.fault : loaded || theme.wire;
    // The lanes of the paths lie below. The edge stays, unseen, for its tooltip.
    const opacity = isDown || showsLoad ? 1 : painted.has(id) ? 0 : 0.6;
    return {
      width: isDown ? 2.5 : showsLoad ? 2 + 4 * Math.min(1, share) : 1.3,
      dashes: isDown ? [6, 6] : false,
      color: { color, opacity, hover: color, highlight: color },
    };
  };
  const bends = bendsOf(network.links);
  const cables = [...network.links.values()].map((link) => ({
    id: link.id,
    from: link.from,
    to: link.to,
    tip: linkTip(link, network, tree),
    smooth: curve(bends.get(link.id)),
    ...stroke(link.id, link.downSince, Math.max(0, ...link.directions.map((hop) => load(hop)))),
    ...(link.directions.some((hop) => hop.drained) && drainedStroke()),
  }));
  const access = hosts.map((host) => {
    const id = pairId(host.ip, host.switch);
    const ends = { from: host.ip, to: host.switch };
    return { id, ...ends, hidden: unseen.has(host.ip), ...stroke(id, host.downSince, 0) };
  });
  return [...cables, ...access];
}

function drainedStroke() {
  const color = theme.drained;
  return { width: 2.5, dashes: [14, 7], color: { color, opacity: 1, hover: color, highlight: color } };
}

/** Parallel links bow out to either side. */
function bendsOf(links) {
  const bundles = new Map();
  for (const { id, from, to } of links.values()) {
    bundles.set(pairId(from, to), [...(bundles.get(pairId(from, to)) ?? []), id].sort());
  }
  return new Map(
    [...bundles.values()].flatMap((ids) =>
      ids.map((id, index) => [id, (2 * index - ids.length + 1) / Math.sqrt(ids.length - 1 || 1)]),
    ),
  );
}

const curve = (bend) => ({
  enabled: bend !== 0,
  type: bend > 0 ? "curvedCW" : "curvedCCW",
  roundness: Math.min(1, BEND * Math.abs(bend)),
});

function linkTip(link, network, tree) {
  const direction = (hop) => {
    const limit = hop.capacity_mbps === null ? "" : ` of ${figure(hop.capacity_mbps)}`;
    const share = load(hop) === null ? "" : ` (${percent(load(hop))})`;
    const reserved = `${figure(hop.reserved_mbps)}${limit} Mbit/s reserved${share}`;
    const start = `From ${network.name(hop.from)}, port ${hop.from_port}`;
    const delay = hop.delay_ms ? `${figure(hop.delay_ms)} ms, ` : "";
    const carried = hop.load_mbps ? `, ${figure(hop.load_mbps)} carried` : "";
    const lost = hop.loss ? `, ${percent(hop.loss)} lost` : "";
    const shunned = hop.lossy ? ", avoided for its loss" : "";
    return `${start}: cost ${figure(hop.cost)}, ${delay}${reserved}${carried}${lost}${shunned}`;
  };
  const use = ({ from, copies, unprotected }) =>
    `This tree: ${count(copies, "copy", "copies")} from ${network.name(from)}` +
    (unprotected ? ", unprotected" : "");
  return [
    network.linkName(link),
    ...(link.downSince ? [outage(link.downSince)] : link.directions.map(direction)),
    ...tree.links.filter(({ id }) => id === link.id).map(use),
    tree.shared.has(link.id) && "Both routes of the pair cross it",
    maintenance(network.drainOf(link.id)),
  ].filter(Boolean);
}
