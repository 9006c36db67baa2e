"""Reading an instance from a file, in whichever format it has."""

import os

from cvsap_ryu.errors import InputError
from cvsap_ryu.jsontext import parse_json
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
        return from_document(parse_json(text))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
