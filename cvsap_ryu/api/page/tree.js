// A request, a plan or a draft, in the one shape that the map and the panels show.

import { best } from "./geometry.js";
import { linkId, load, pairId } from "./network.js";
import { theme } from "./theme.js";

/**
 * `subject` has a request's fields, or as many as exist yet. Paths keep the colours that they
 * had in the `earlier` tree, so that the eye can follow them through a repair. `partner` is the
 * other request of a live-live pair.
 */
export function treeOf(subject, network, earlier, partner) {
  const { root, terminals = [], solution, links = [], rate_mbps: rate = 1 } = subject;
  const unprotected = new Set((subject.unprotected_links ?? []).map(linkId));
  const paths = routed(solution?.paths ?? [], links);
  // The reservations of those that a plan would move or displace are still in the network's.
  const shiftsOthers = subject.moves?.length || subject.displaces?.length;
  colour(paths, earlier?.paths ?? []);
  return {
    root,
    rootSwitch: subject.mode === "multicast" && paths.length && network.hosts.get(root)?.switch,
    terminals: new Set(terminals),
    unreachable: new Set(subject.unreachable),
    offered: new Set(subject.id ? [] : subject.agents),
    sites: new Set(solution?.active_sites),
    paths,
    partnerPaths: routed(partner?.solution?.paths ?? [], partner?.links ?? []),
    shared: new Set(subject.shared?.filter(({ link }) => link).map(({ link }) => linkId(link))),
    links: links.map((hop) => ({
      ...hop,
      id: linkId(hop),
      mbps: hop.copies * rate,
      // A plan has reserved nothing yet.
      load: shiftsOthers ? null : load(network.terms(hop), subject.id ? 0 : hop.copies * rate),
      unprotected: unprotected.has(linkId(hop)),
    })),
  };
}

/** A solution names only nodes, so its paths are dealt to parallel links by their copies. */
function routed(paths, links) {
  const seats = new Map();
  for (const hop of links) {
    const key = `${hop.from}>${hop.to}`;
    seats.set(key, [...(seats.get(key) ?? []), ...Array(hop.copies).fill(linkId(hop))]);
  }
  const hop = (from, to) => {
    const link = seats.get(`${from}>${to}`)?.shift() ?? pairId(from, to);
    return { from, to, link };
  };
  return paths.map((nodes) => ({
    id: `${nodes[0]}>${nodes.at(-1)}`,
    nodes,
    hops: nodes.slice(1).map((to, index) => hop(nodes[index], to)),
  }));
}

/** Paths that meet get different colours for as long as there are enough. */
function colour(paths, earlier) {
  const before = new Map(earlier.map((path) => [path.id, path.shade]));
  const uses = new Map();
  const used = (where, shade) => uses.get(`${where} ${shade}`) ?? 0;
  const give = (path, shade) => {
    Object.assign(path, { shade, colour: theme.paths[shade] });
    for (const where of [...path.nodes, "anywhere"]) {
      uses.set(`${where} ${shade}`, used(where, shade) + 1);
    }
  };
  for (const path of paths) if (before.has(path.id)) give(path, before.get(path.id));
  for (const path of paths.filter((each) => !each.colour)) {
    const clashes = (shade) => path.nodes.reduce((sum, node) => sum + used(node, shade), 0);
    const fitness = (shade) => -paths.length * clashes(shade) - used("anywhere", shade);
    give(path, best([...theme.paths.keys()], fitness));
  }
}
