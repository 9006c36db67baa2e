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
    texts = {link.fields[name] for link, name in cells}
    marks = {mark for text in texts if (mark := _decimal_mark(split_unit(text)[0]))}
    shown = marks.pop() if len(marks) == 1 else None
    plain = {text: _plainly(text, shown, customary) for text in texts}
    for link, name in cells:
        if (number := plain[link.fields[name]]) is None:
            records.faults.append(
                f"{link.where}: {name}: {link.fields[name]!r} may be a fraction or in the "
                "thousands; write it without a thousands separator, or with a fourth decimal"
            )
        link.fields[name] = number or "0"


def _plainly(written: str, shown: str | None, customary: str) -> str | None:
    """None if it is ambiguous. `shown` is the decimal mark of the file's other numbers."""
    text, unit = split_unit(written)
    mark = _decimal_mark(text) or "."
    if _AMBIGUOUS.fullmatch(text):
        if shown is None and customary not in text:
            return None
        mark = shown or customary
    whole, found, fraction = text.partition(mark)
    if re.fullmatch(r"\d{1,3}([., '\u2019]\d{3})+", whole):
        whole = re.sub(r"\D", "", whole)
    if re.fullmatch(r"[-+]?\d*", whole) and re.fullmatch(r"[\deE+-]*", fraction):
        return (f"{whole}.{fraction}" if found else whole) + unit
    return written


def _decimal_mark(text: str) -> str | None:
    """The decimal mark that this number shows the file to have, if it shows one."""
    separators = re.findall(r"[.,]", text)
    if not separators or _AMBIGUOUS.fullmatch(text):
        return None
    last = str(separators[-1])
    return last if separators.count(last) == 1 else {".": ",", ",": "."}[last]
