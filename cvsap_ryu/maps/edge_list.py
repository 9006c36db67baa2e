"""Edge lists, as spreadsheets and scripts write them: CSV and its relatives."""

import csv
import io
import re
from typing import NamedTuple

from cvsap_ryu.errors import InputError
from cvsap_ryu.maps.figures import CAPACITY_FIELDS, COST_FIELDS
from cvsap_ryu.maps.records import Record, Records, field_name, some, tidy

_END_COLUMNS = (
    ("source", "target"),
    ("source", "destination"),
    ("from", "to"),
    ("src", "dst"),
    ("src", "dest"),
    ("node1", "node2"),
    ("nodea", "nodeb"),
    ("tail", "head"),
)
# These could as well be two nodes, so they count as a header only beside a column of figures.
_SHORT_END_COLUMNS = (("a", "b"), ("u", "v"))
_FIGURES = (*COST_FIELDS, *CAPACITY_FIELDS)
_WITHOUT_HEADER = ("source", "target", "cost", "capacity")
_DELIMITERS = ",;\t| "
_ROWS_ABOVE_HEADER = 20
_AMBIGUOUS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")


class _Row(NamedTuple):
    line: int
    cells: list[str]


def read_edge_list(text: str) -> Records:
    # Excel may name its delimiter on a first line.
    text = re.sub(r'(?i)\A"?sep=."?[^\w\n]*', "", text)
    tables = {delimiter: _rows(text, delimiter) for delimiter in _DELIMITERS}
    records = Records()
    delimiter, columns, rows = _by_header(tables, records) or _by_position(tables, records)
    for line, cells in rows:
        record = Record(f"line {line}")
        if len(cells) > len(columns):
            records.faults.append(
                f"{record.where}: {len(cells)} values for {len(columns)} columns; "
                f"put a value that holds {delimiter!r} in quotes"
            )
            continue
        for column, cell in zip(columns, cells, strict=False):
            record.set(column, cell)
        records.links.append(record)
    _spell_numbers_plainly(records, delimiter)
    ends = [link.fields.get(end) for link in records.links for end in ("source", "target")]
    names = [name for name in dict.fromkeys(ends) if name is not None]
    records.nodes = [Record("", {"id": name}) for name in names]
    spellings: dict[str, str] = {}
    if alike := [name for name in names if spellings.setdefault(name.casefold(), name) != name]:
        records.notes.append(f"Names that differ only in case are different nodes: {some(alike)}.")
    return records


def _rows(text: str, delimiter: str) -> list[_Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows, line = [], 1
    try:
        for raw in reader:
            cells = [tidy(cell) for cell in raw]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                rows.append(_Row(line, cells))
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"line {line}: {error}") from None
    return rows


def _by_header(
    tables: dict[str, list[_Row]], records: Records
) -> tuple[str, list[str], list[_Row]] | None:
    for delimiter, rows in tables.items():
        for index, header in enumerate(rows[:_ROWS_ABOVE_HEADER]):
            if not (columns := _columns(header)):
                continue
            if above := _without_comments(rows[:index], Records()):
                records.notes.append(f"Skipped above the header: {_lines(above)}.")
            used = ("source", "target", *_FIGURES)
            if unused := [c for c, n in zip(header.cells, columns, strict=True) if n not in used]:
                records.notes.append(f"Columns not used: {some(map(repr, unused))}.")
            body = [row for row in rows[index + 1 :] if row.cells != header.cells]
            return delimiter, columns, _without_comments(body, records)
    return None


def _columns(header: _Row) -> list[str] | None:
    names = [field_name(cell) for cell in header.cells]
    has_figures = any(name in _FIGURES for name in names)
    for ends in _END_COLUMNS + (_SHORT_END_COLUMNS if has_figures else ()):
        if set(ends) <= set(names):
            for name in (*ends, *_FIGURES):
                if names.count(name) > 1:
                    raise InputError(f"line {header.line}: two columns are named {name!r}")
            renamed = {"source": "", "target": "", ends[0]: "source", ends[1]: "target"}
            return [renamed.get(name, name) for name in names]
    return None


def _by_position(
    tables: dict[str, list[_Row]], records: Records
) -> tuple[str, list[str], list[_Row]]:
    # A comma may also be a decimal mark, and a blank part of a name, so those come last.
    for delimiter in ";\t|, ":
        rows = _without_comments(tables[delimiter], Records())
        first = rows[0].cells if rows else []
        if 2 <= len(first) <= 4 and not any(re.search(r"[^\d.,eE+ -]", c) for c in first[2:]):
            records.notes.append(
                f"There is no header, so the columns are {', '.join(_WITHOUT_HEADER)}, and the "
                f"first link is {first[0]} - {first[1]}."
            )
            return delimiter, list(_WITHOUT_HEADER), _without_comments(tables[delimiter], records)
    raise InputError(
        "not GraphML, GML, SNDlib or node-link JSON, and not an edge list with a header such as "
        "`source,target,cost,capacity`"
    )


def _without_comments(rows: list[_Row], records: Records) -> list[_Row]:
    if comments := [row for row in rows if row.cells[0].startswith("#")]:
        records.notes.append(f"Skipped as comments: {_lines(comments)}.")
    return [row for row in rows if not row.cells[0].startswith("#")]


def _lines(rows: list[_Row]) -> str:
    return some(f"line {row.line}" for row in rows)


def _spell_numbers_plainly(records: Records, delimiter: str) -> None:
    """Rewrite decimal commas and grouped digits. `1,234` takes its meaning from the other cells."""
    cells = [(link, name) for link in records.links for name in _FIGURES if name in link.fields]
    marks = {_decimal_mark(link.fields[name]) for link, name in cells} - {None}
    customary = "," if delimiter == ";" else "."
    for link, name in cells:
        text = link.fields[name]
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
            link.fields[name] = f"{whole}.{fraction}" if found else whole


def _decimal_mark(text: str) -> str | None:
    """The decimal mark that this number shows the file to have, if it shows one."""
    separators = re.findall(r"[.,]", text)
    if not separators or _AMBIGUOUS.fullmatch(text):
        return None
    last = str(separators[-1])
    return last if separators.count(last) == 1 else {".": ",", ",": "."}[last]
