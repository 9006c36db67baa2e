"""Units that stand in a field of their own, as in NetBox's `length` and `length_unit`."""

from cvsap_ryu.maps.records import Record, Records, count
from cvsap_ryu.maps.units import ASSUMED, FIGURES, split_unit

_BARE = ("unit", "units", "uom")
_SPELLINGS = ("{}unit", "{}units", "{}uom", "unit{}", "units{}", "unitof{}")
UNIT_FIELDS = {*_BARE} | {spelling.format(name) for name in ASSUMED for spelling in _SPELLINGS}


def attach_units(records: Records, links: list[Record]) -> set[str]:
    """Write each unit after its figure, and return the fields of units that were so used.

    A unit among the attributes of the whole graph serves the links that have none.
    """
    on_links = {name: name for link in links for name in link.fields}
    fields = {name: name for name in records.graph.fields} | on_links
    figures = [name for name in on_links if name in ASSUMED]
    given = {
        name: {
            str(record.fields[name]).casefold()
            for record in (records.graph, *links)
            if name in record.fields
        }
        for name in UNIT_FIELDS.intersection(fields)
    }
    unit_of = {
        figure: fields[name]
        for figure in figures
        for spelling in _SPELLINGS
        if (name := spelling.format(figure)) in fields
        # One unknown unit on all links leaves them comparable, so it only goes unused.
        and (len(given[name]) > 1 or given[name] <= FIGURES[figure].written.keys())
    }
    for name in (fields[name] for name in _BARE if name in fields):
        others = [figure for figure in figures if figure not in unit_of]
        # `m` is a metre or a megabit, so the field must fit one figure alone.
        if len(fitting := [f for f in others if given[name] <= FIGURES[f].written.keys()]) == 1:
            unit_of[fitting[0]] = name
    for figure, name in unit_of.items():
        having = [link for link in links if figure in link.fields]
        lacking = sum(
            not _attach(link, figure, link.fields.get(name, records.graph.fields.get(name)))
            for link in having
        )
        rest = f", which is missing for {count(lacking, 'link')}" if lacking else ""
        records.notes.append(f"The unit of {figure!r} is in {name!r}{rest}.")
    return set(unit_of.values())


def _attach(link: Record, figure: str, unit: object) -> bool:
    """Whether the figure now has a unit. One with two different units is left unreadable."""
    value, scale = str(link.fields[figure]), FIGURES[figure].written
    own = split_unit(value)[1]
    if unit is not None and scale.get(own.casefold(), 0) != scale.get(str(unit).casefold()):
        link.fields[figure] = f"{value} {unit}"
    return unit is not None or bool(own)
