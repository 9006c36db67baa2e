// A machine may have several addresses. The map shows it once, and a pick takes the right one.

import { folded } from "./format.js";

export const isIpv6 = (address) => address.includes(":");

/** The hosts of each network card: IPv4 first, and link-local addresses last. */
function cards(hosts) {
  const rank = ({ ip }) => isIpv6(ip) + 2 * /^(fe80:|169\.254\.)/.test(ip);
  const sorted = [...hosts].sort((a, b) => rank(a) - rank(b));
  return [...Map.groupBy(sorted, ({ card }) => card).values()];
}

/** One host for each card, or those of its addresses that the tree names. `seat` is its place. */
export function hostsOnMap(network, { root, terminals, sites, offered }) {
  const isNamed = ({ ip }) => ip === root || [terminals, sites, offered].some((set) => set.has(ip));
  return cards(network.hosts.values()).flatMap((own) => {
    const shown = own.some(isNamed) ? own.filter(isNamed) : [own[0]];
    const aliases = own.filter((host) => !shown.includes(host)).map(({ ip }) => ip);
    return shown.map((host, index) => ({ ...host, aliases, seat: index ? host.ip : host.card }));
  });
}

/** What picking a host or a switch can mean: one address a machine, of that family if it can. */
export function addressesAt(network, id, wantsIpv6) {
  const fits = ({ ip }) => isIpv6(ip) === wantsIpv6;
  const picked = network.hosts.get(id);
  if (picked && fits(picked)) return [id];
  const near = [...network.hosts.values()].filter(
    (host) => host.switch === id || host.card === picked?.card,
  );
  return cards(near).map((own) => (own.find(fits) ?? own[0]).ip);
}

/**
 * The addresses in a field, where a switch's name stands for its only host.
 * `complain` hears of a name that stands for none, or for several.
 */
export function typedAddresses(text, network, wantsIpv6, complain = () => {}) {
  const named = Map.groupBy(network.switches.keys(), (id) => folded(network.name(id)));
  const resolve = (word) => {
    if (!named.has(folded(word))) return canonical(word);
    const found = named.get(folded(word)).flatMap((id) => addressesAt(network, id, wantsIpv6));
    if (found.length === 1) return found[0];
    const choice = found.length ? `the hosts ${found.slice(0, 8).join(", ")}` : "no known host";
    complain(`${word} has ${choice}; give an address`);
    return word;
  };
  const words = text
    .split(/[,;\n]/)
    .flatMap((part) => (named.has(folded(part)) ? part.trim() : part.split(/\s+/)));
  return [...new Set(words.filter(Boolean).map(resolve))];
}

/** An IPv6 address has many spellings, and the controller uses the one that URLs do. */
export function canonical(word) {
  const url = `http://[${word}]`;
  return /^[\da-f:]+$/i.test(word) && URL.canParse(url) ? new URL(url).hostname.slice(1, -1) : word;
}
