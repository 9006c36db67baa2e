"""Numbers as spreadsheets write them in different countries."""

import re
from collections.abc import Collection

from cvsap_ryu.maps.records import Records
from cvsap_ryu.maps.units import split_unit

_AMBIGUOUS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")


def spell_numbers_plainly(records: Records, names: Collection[str], customary: str) -> None:
    """Rewrite decimal commas and grouped digits.

    `1,234` takes its meaning from the other cells, or else has the `customary` decimal mark.
    """
    cells = [
        (link, name)
        for link in records.links
        for name in names
        if not link.fields.get(name, "0").isdigit()
    ]
    marks = {_decimal_mark(split_unit(link.fields[name])[0]) for link, name in cells} - {None}
    for link, name in cells:
        text, unit = split_unit(link.fields[name])
        mark = _decimal_mark(text) or "."
        if _AMBIGUOUS.fullmatch(text):
            if len(marks) != 1 and customary not in text:
                records.faults.append(
                    f"{link.where}: {name}: {text!r} may be a fraction or in the thousands; "
                    "write it without a thousands separator, or with a fourth decimal"
                )
            mark = next(iter(marks)) or "." if len(marks) == 1 else customary
        whole, found, fraction = text.partition(mark)
        if re.fullmatch(r"\d{1,3}([., '\u2019]\d{3})+", whole):
            whole = re.sub(r"\D", "", whole)
        if re.fullmatch(r"[-+]?\d*", whole) and re.fullmatch(r"[\deE+-]*", fraction):
            link.fields[name] = (f"{whole}.{fraction}" if found else whole) + unit


def _decimal_mark(text: str) -> str | None:
    """The decimal mark that this number shows the file to have, if it shows one."""
    separators = re.findall(r"[.,]", text)
    if not separators or _AMBIGUOUS.fullmatch(text):
        return None
    last = str(separators[-1])
    return last if separators.count(last) == 1 else {".": ",", ",": "."}[last]
