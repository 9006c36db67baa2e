// The editor's field of what to avoid: "Bern, Oslo - Rome" is one switch and one link.

import { folded } from "./format.js";

const BETWEEN_ENDS = /\s*[-–]\s*/g;

export const avoidedNames = ({ avoid }, network) => [
  ...(avoid?.switches ?? []).map((id) => network.name(id)),
  ...(avoid?.links ?? []).map((link) => network.linkName(link)),
];

/** The body's `avoid`, or undefined for an empty field. Names may hold hyphens and commas. */
export function typedAvoid(text, network, field = "avoid") {
  const ids = [...network.switches.keys()];
  const find = (word) => {
    const names = (id) => [network.name(id), id, `s${parseInt(id, 16)}`].map(folded);
    return ids.find((id) => names(id).includes(folded(word)));
  };
  const read = (entry) => {
    if (find(entry)) return find(entry);
    for (const { index, 0: dash } of entry.matchAll(BETWEEN_ENDS)) {
      const [from, to] = [entry.slice(0, index), entry.slice(index + dash.length)].map(find);
      if (from && to) return { from, to };
    }
  };
  const [avoid, words] = [{ switches: [], links: [] }, text.split(/[,;\n]/).filter(folded)];
  while (words.length) {
    const size = [3, 2, 1].find((size) => read(words.slice(0, size).join(",")));
    if (!size) throw new Error(`${field}: ${words[0].trim()} is no switch, nor a link as in s1 - s2`);
    const part = read(words.splice(0, size).join(","));
    avoid[part.from ? "links" : "switches"].push(part);
  }
  return avoid.switches.length + avoid.links.length ? avoid : undefined;
}
