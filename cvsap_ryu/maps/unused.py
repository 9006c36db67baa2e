"""The notes that name what a map holds and the product does not use."""

from collections.abc import Collection, Iterable, Iterator

from cvsap_ryu.maps.records import Record, Records, some, written
from cvsap_ryu.problem.figure_names import figure_kind

_STRUCTURE = ("source", "target", "directed", "id", "key")
_LISTED = 40


def note_unused(records: Records, links: list[Record], used: Collection[str]) -> None:
    """Any field of a link may be a figure. Elsewhere, only those named like one are noted."""
    of_links = [*map(written, records.unused_fields), *_names(links, {*used, *_STRUCTURE})]
    of_graph = (written(name) for name in records.graph.fields if name not in used)
    for what, names in {
        records.link_fields_are: of_links,
        "Attributes of nodes": filter(figure_kind, _names(records.nodes, ())),
        "Attributes of the whole graph": filter(figure_kind, of_graph),
    }.items():
        if ordered := sorted(names, key=lambda name: figure_kind(name) is None):
            listed = max(_LISTED, sum(figure_kind(name) is not None for name in ordered))
            records.notes.append(f"{what} not used: {some(map(repr, ordered), listed)}.")


def _names(records: Iterable[Record], used: Collection[str]) -> list[str]:
    names: dict[str, None] = {}
    for record in records:
        for name, value in record.fields.items():
            if name not in used:
                names[written(name)] = None
                names.update(dict.fromkeys(_figures_within(written(name), value)))
    return list(names)


def _figures_within(path: str, value: object, depth: int = 3) -> Iterator[str]:
    if isinstance(value, dict) and depth:
        for name, inner in value.items():
            if figure_kind(str(name)):
                yield f"{path}.{name}"
            else:
                yield from _figures_within(f"{path}.{name}", inner, depth - 1)
