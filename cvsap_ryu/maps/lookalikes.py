"""Tables without a header that could be cut into links, and are none."""

import re

from cvsap_ryu.maps.headers import is_figure
from cvsap_ryu.maps.records import as_number, components

_NO_NAME = re.compile(r"[-+]?\d*[.,]\d+([eE][-+]?\d+)?|.*[={};].*|.*:|\W+")


def lookalike(table: list[list[str]]) -> str | None:
    """The name of another way to write a graph as rows of numbers."""
    if _is_matrix(table) or (table[0] == [str(len(table) - 1)] and _is_matrix(table[1:])):
        return "an adjacency matrix"
    if _is_adjacency_list(table):
        return "an adjacency list"
    return "a list that opens with its counts of nodes and links" if _has_counts(table) else None


def _is_adjacency_list(table: list[list[str]]) -> bool:
    """Rows of different lengths, one for each node, in which every neighbour names it back."""
    pairs = {(row[0], cell) for row in table for cell in row[1:]}
    is_ragged = len({len(row) for row in table}) > 1 and max(map(len, table)) > 2
    return is_ragged and all((cell, node) in pairs for node, cell in pairs)


def _has_counts(table: list[list[str]]) -> bool:
    first, rest = table[0], table[1:]
    if len(first) != 2 or first[1] != str(len(rest)) or len(rest) < 2:
        return False
    nodes = {cell for row in rest for cell in row[:2]}
    return all(len(row) > 2 for row in rest) or (first[0] == str(len(nodes)) and len(rest) > 3)


def is_network(table: list[list[str]], delimiter: str, is_long: bool) -> bool:
    """Not prose, settings, coordinates, or a table that gives each name a number."""
    links = [(row[0], row[1]) for row in table if len(row) > 1]
    if any(_NO_NAME.fullmatch(name) for link in links for name in link):
        return False
    tails, heads = ({as_number(link[end]) is None for link in links} for end in (0, 1))
    if not tails & heads:
        return False
    if len(links) == 1:
        return len(table[0]) > 2 or " " not in delimiter + "".join(links[0])
    parts = components(links)
    # The start of a long list may show nothing but separate links.
    if is_long or len(parts) == 1:
        return True
    has_figures = len(table[0]) > 2
    if not has_figures and {a for a, _ in links}.isdisjoint(b for _, b in links):
        return False
    lonely = sum(len(part) <= 2 for part in parts)
    return 2 * lonely <= len(links) or (has_figures and len(links) == 2)


def _is_matrix(table: list[list[str]]) -> bool:
    """Square, with nothing on its diagonal; or with the same names across and down."""
    across, down = table[0], [row[0] for row in table[1:]]
    if len(down) > 1 and down in (across, across[1:]) and max(map(len, table)) > len(down):
        return all(is_figure(c) or c in "-" for row in table[1:] for c in row[1:])
    if not any(map(is_figure, across)) and len(across) == len(down):
        table = table[1:]
    if len(table) < 2 or max(map(len, table)) not in (len(table), len(table) - 1):
        return False
    cells = [cell for row in table for cell in row]
    if not all(is_figure(cell) or cell.lower() in ("", "-", "inf") for cell in cells):
        return False
    is_square = max(map(len, table)) == len(table) or len(table[-1]) != len(table[0])
    diagonal = [row[at] for at, row in enumerate(table) if at < len(row)]
    is_hollow = not any(as_number(cell.replace(",", ".")) for cell in diagonal)
    return is_square and (is_hollow or {as_number(cell) for cell in cells} <= {0, 1})
