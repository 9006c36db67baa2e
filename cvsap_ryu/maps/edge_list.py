"""Edge lists, as spreadsheets and scripts write them: CSV and its relatives.

Almost any text can be cut into columns, so a table without a known header has to show that it
is a network before it is read as one.
"""

import csv
import io
import re
from collections.abc import Collection, Iterator
from itertools import islice
from typing import NamedTuple

from cvsap_ryu.errors import InputError
from cvsap_ryu.maps import headers
from cvsap_ryu.maps.lookalikes import is_network, lookalike
from cvsap_ryu.maps.records import (
    Record,
    Records,
    field_name,
    refuse_long_text,
    some,
    tidy,
)
from cvsap_ryu.maps.spelling import spell_numbers_plainly
from cvsap_ryu.maps.unit_fields import UNIT_FIELDS
from cvsap_ryu.maps.units import FIGURES
from cvsap_ryu.textfile import refuse_past

MAX_CELLS = 5_000_000
_WITHOUT_HEADER = ("source", "target", "cost", "capacity")
# A comma may also be a decimal mark, and a blank part of a name, so those come last.
_DELIMITERS = ";\t|, "
_ROWS_ABOVE_HEADER = 20
_SAMPLE_ROWS = 2000
_SAMPLE_CHARACTERS = 200_000
_ADVICE = "if it is one, give it a header such as `source,target,cost,capacity`"


class _Row(NamedTuple):
    line: int
    cells: list[str]


class _Shape(NamedTuple):
    delimiter: str
    header: _Row | None
    ends: headers.Ends = (0, 1)


def read_edge_list(text: str, cost_field: str | None = None) -> Records:
    refuse_long_text(text)
    # Excel may name its delimiter on a first line.
    text = re.sub(r'(?i)\A"?sep=."?[^\w\n]*', "", text)
    figures = {*FIGURES, field_name(cost_field or "cost")}
    records = Records(link_fields_are="Columns")
    shape = _shape(text, figures, records)
    refuse_past(MAX_CELLS, "cells", text.count(shape.delimiter))
    columns = _columns(shape, figures, records)
    wanted = {*figures, *UNIT_FIELDS, "source", "target"}
    used = [(at, name) for at, name in enumerate(columns) if name in wanted]
    for line, cells in _body(text, shape, records):
        if len(cells) > len(columns):
            records.faults.append(
                f"line {line}: {len(cells)} values for {len(columns)} columns; "
                f"put a value that holds {shape.delimiter!r} in quotes"
            )
            continue
        fields = {name: cells[at] for at, name in used if at < len(cells) and cells[at]}
        records.links.append(Record(f"line {line}", fields))
    customary = "," if shape.delimiter == ";" else "."
    spell_numbers_plainly(records, figures.intersection(columns), customary)
    records.name_nodes_by_links()
    return records


def _rows(text: str, delimiter: str) -> Iterator[_Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for raw in reader:
            cells = [tidy(cell) for cell in raw]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield _Row(line, cells)
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"line {line}: {error}") from None


def _is_comment(row: _Row) -> bool:
    return row.cells[0].startswith(("#", "%"))


def _body(text: str, shape: _Shape, records: Records) -> Iterator[_Row]:
    above, comments = [], []
    for row in _rows(text, shape.delimiter):
        if shape.header and row.line < shape.header.line:
            above += [] if _is_comment(row) else [f"line {row.line}"]
        elif shape.header and (row.line == shape.header.line or row.cells == shape.header.cells):
            continue
        elif _is_comment(row):
            comments.append(f"line {row.line}")
        else:
            yield row
    for skipped, what in ((above, "above the header"), (comments, "as comments")):
        if skipped:
            records.notes.append(f"Skipped {what}: {some(skipped)}.")


def _shape(text: str, figures: Collection[str], records: Records) -> _Shape:
    end = text.find("\n", _SAMPLE_CHARACTERS)
    sample = text[: end if 0 < end < 2 * _SAMPLE_CHARACTERS else 2 * _SAMPLE_CHARACTERS]
    tables = {each: list(islice(_rows(sample, each), _SAMPLE_ROWS)) for each in _DELIMITERS}
    for delimiter, rows in tables.items():
        if shape := _by_known_header(delimiter, rows, figures):
            return shape
    for delimiter, rows in tables.items():
        rows = [row for row in rows if not _is_comment(row)]
        if rows and (name := lookalike([row.cells for row in rows])):
            raise InputError(
                f"this is {name}, which is not read; write a row `source,target,cost` for each link"
            )
        if rows and (shape := _by_content(text, delimiter, rows, records)):
            return shape
    raise InputError(f"not GraphML, GML, SNDlib or node-link JSON, and not an edge list; {_ADVICE}")


def _by_known_header(delimiter: str, rows: list[_Row], figures: Collection[str]) -> _Shape | None:
    widest_above = 0
    for index, (line, cells) in enumerate(rows[:_ROWS_ABOVE_HEADER]):
        if delimiter == " " and cells[0] in "#%":
            cells = cells[1:]
        body = [row.cells for row in rows[index + 1 :]]
        ends = headers.by_usual_names(cells, figures)
        # Further down, two such names alone may be a link, as `start,end`.
        if ends is None and (widest_above < 2 or len(cells) > 2):
            ends = headers.by_paired_names(cells, body)
        if ends and not headers.names_nodes(cells, ends, body):
            return _Shape(delimiter, _Row(line, cells), ends)
        if not _is_comment(rows[index]):
            widest_above = max(widest_above, len(cells))
    return None


def _by_content(text: str, delimiter: str, rows: list[_Row], records: Records) -> _Shape | None:
    table = [row.cells for row in rows]
    first, body = table[0], table[1:]
    if len(first) < 2:
        return None
    is_link = len(first) <= 4 and all(headers.is_figure(cell) for cell in first[2:] if cell)
    # In a long list, the first link's nodes may come again only beyond the sample.
    recurs = is_link and len(rows) >= _SAMPLE_ROWS // 2 and max(map(text.count, first[:2])) > 1
    if len(body) > 1 and not recurs and not any(map(headers.is_figure, first)):
        if (ends := headers.by_content(body, len(first))) and not headers.names_nodes(
            first, ends, body
        ):
            return _Shape(delimiter, rows[0], ends)
        is_link = is_link and headers.names_nodes(first, (0, 1), body)
    if not is_link or not is_network(table, delimiter, len(rows) >= _SAMPLE_ROWS // 2):
        return None
    records.notes.append(
        f"There is no header, so the columns are {', '.join(_WITHOUT_HEADER)}, and the "
        f"first link is {first[0]} - {first[1]}."
    )
    return _Shape(delimiter, None)


def _columns(shape: _Shape, figures: Collection[str], records: Records) -> list[str]:
    if shape.header is None:
        return list(_WITHOUT_HEADER)
    line, cells = shape.header
    names: list[str] = [field_name(cell) for cell in cells]
    one, other = shape.ends
    for name in {*figures, *UNIT_FIELDS, names[one], names[other]}.intersection(names):
        if names.count(name) > 1:
            raise InputError(f"line {line}: two columns are named {name!r}")
    if not headers.by_usual_names(cells, figures):
        records.notes.append(
            f"Line {line} is taken as the header, and a link's ends as {cells[one]!r} and "
            f"{cells[other]!r}."
        )
    names = ["" if name in ("source", "target") else name for name in names]
    names[one], names[other] = "source", "target"
    records.unused_fields = [
        field_name(cell)
        for at, (cell, name) in enumerate(zip(cells, names, strict=True))
        if at not in shape.ends and name not in figures and name not in UNIT_FIELDS
    ]
    return names
