"""Reading a file, in whichever format it has, as the fields of an instance."""

import os
from collections.abc import Callable
from typing import Any, TypeVar

from cvsap_ryu.errors import InputError
from cvsap_ryu.jsontext import parse_json
from cvsap_ryu.problem.steinlib import is_steinlib, parse_steinlib
from cvsap_ryu.textfile import read_text

Built = TypeVar("Built")


def read_file(
    path: str | os.PathLike[str],
    from_document: Callable[[Any], Built],
    from_fields: Callable[..., Built],
) -> Built:
    """JSON goes to `from_document`. A Steiner problem goes to `from_fields`, as keywords."""
    text = read_text(path)
    try:
        if not text.strip():
            raise InputError("the file is empty")
        if is_steinlib(text) or str(path).lower().endswith((".stp", ".gr")):
            return from_fields(**parse_steinlib(text))
        return from_document(parse_json(text))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
