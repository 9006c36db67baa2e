"""Reading an instance from a file, in whichever format it has."""

import json
import os
from collections import Counter
from typing import Any

from cvsap_ryu.errors import InputError
from cvsap_ryu.problem.document import from_document
from cvsap_ryu.problem.instance import Instance
from cvsap_ryu.problem.steinlib import is_steinlib, parse_steinlib
from cvsap_ryu.textfile import read_text


def read_instance(path: str | os.PathLike[str]) -> Instance:
    text = read_text(path)
    try:
        if not text.strip():
            raise InputError("the file is empty")
        if is_steinlib(text) or str(path).lower().endswith((".stp", ".gr")):
            return parse_steinlib(text)
        return from_document(_parse_json(text))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _parse_json(text: str) -> Any:
    try:
        return json.loads(text, object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        where = f"line {error.lineno}, column {error.colno}"
        raise InputError(f"{where}: not valid JSON: {error.msg}") from None
    except RecursionError:
        raise InputError("the JSON is nested too deeply") from None
    except ValueError as error:
        raise InputError(str(error)) from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields = dict(pairs)
    if len(fields) < len(pairs):
        repeated = Counter(name for name, _ in pairs).most_common(1)[0][0]
        raise InputError(f"the field {repeated!r} is given twice in one object")
    return fields
