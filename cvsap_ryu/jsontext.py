"""Parsing JSON that people wrote."""

import json
from collections import Counter
from typing import Any

from cvsap_ryu.errors import InputError
from cvsap_ryu.textfile import refuse_past

MAX_CONTAINERS = 1_000_000
MAX_VALUES = 4_000_000


def parse_json(text: str) -> Any:
    """A repeated field is an error, where `json.loads` would drop its first value."""
    refuse_past(MAX_CONTAINERS, "JSON objects and lists", text.count("{") + text.count("["))
    refuse_past(MAX_VALUES, "JSON values", text.count(","))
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
        raise InputError(f"the field {repeated[:60]!r} is given twice in one object")
    return fields
