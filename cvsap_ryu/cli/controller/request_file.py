"""The file of named requests that `cvsap apply` reads."""

import re
from collections.abc import Callable
from contextlib import suppress
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, ValidationError

from cvsap_ryu import textfile
from cvsap_ryu.control.spec import Spec
from cvsap_ryu.errors import InputError
from cvsap_ryu.jsontext import parse_json
from cvsap_ryu.network.faults import describe, field_name, place_of
from cvsap_ryu.network.fields import Checked
from cvsap_ryu.network.located_yaml import LocatedYaml, Location
from cvsap_ryu.network.network_file import MAX_FAULTS_SHOWN

MAX_MEGABYTES = 4
_TEXT_FIELDS = frozenset({"name", "function"})


def _mode_in_any_case(body: object) -> object:
    if isinstance(body, dict) and isinstance(mode := body.get("mode"), str):
        return body | {"mode": mode.strip().lower()}
    return body


class RequestFile(Checked):
    version: Literal[1] = 1
    requests: list[Annotated[Spec, BeforeValidator(_mode_in_any_case)]]


def read_requests(file: str, switch_named: Callable[[str], int]) -> list[Spec]:
    """An `InputError` gives the line and field of each fault."""
    source, text = textfile.read_argument(file, MAX_MEGABYTES)
    data, line_of = _document(text, source)
    if data is None:
        raise InputError(f"{source}: the file is empty; write `requests: []` to ask for none")
    try:
        requests = RequestFile.model_validate(data, context={"switch_named": switch_named}).requests
    except ValidationError as error:
        found = error.errors()[:MAX_FAULTS_SHOWN]
        faults = [(place_of(each), describe(each, place_of(each), RequestFile)) for each in found]
    else:
        if not (faults := _clashes(requests)[:MAX_FAULTS_SHOWN]):
            return requests
    raise InputError("\n".join(f"{source}: {line_of(at)}{cause}" for at, cause in faults))


def _document(text: str, source: str) -> tuple[Any, Callable[[Location], str]]:
    """YAML reads some JSON differently, such as 1e3, so for JSON it only finds the lines."""

    def located() -> LocatedYaml:
        return LocatedYaml(text, source, _TEXT_FIELDS, lambda: None)

    data, lines = None, None
    if re.match(r'\s*\{\s*"', text):
        try:
            data = parse_json(text)
        except InputError as error:
            raise InputError(f"{source}: {error}") from None
        with suppress(InputError):
            lines = located()
    else:
        data = (lines := located()).data
    return data, lambda place: f"line {lines.line(place)}: " if lines else ""


def _clashes(requests: list[Spec]) -> list[tuple[Location, str]]:
    faults: list[tuple[Location, str]] = []
    first: dict[object, int] = {}
    for n, spec in enumerate(requests):
        stream = "group" if spec.mode == "multicast" else "port"
        if spec.name is None:
            faults.append((("requests", n, "name"), "each request of this file needs one"))
        elif (rival := first.setdefault(spec.name, n)) != n:
            faults.append((("requests", n, "name"), f"requests[{rival}] has the same"))
        if (rival := first.setdefault(spec.stream, n)) != n:
            faults.append(
                (("requests", n, stream), f"requests[{rival}] has this root and {stream}")
            )
    return [(place, f"{field_name(place)}: {cause}") for place, cause in faults]
