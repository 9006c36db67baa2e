"""The files of a running controller that `cvsap check` takes, and how they are told apart."""

import os
import re
from contextlib import suppress

from cvsap_ryu.errors import InputError
from cvsap_ryu.jsontext import parse_json
from cvsap_ryu.textfile import read_text

_LARGEST_MEGABYTES = 4


def service_kind(source: str) -> str | None:
    """None for any other kind of file."""
    suffix = os.path.splitext(source)[1].lower()
    if suffix == ".sdp":
        return "session description"
    if not os.path.isfile(source):
        return None
    with suppress(InputError):  # the right reader will name the fault
        text = read_text(source, _LARGEST_MEGABYTES)
        if re.match(r"(?i)\s*(SDP:\s+)?v=0\s", text):
            return "session description"
        is_ini = suffix in (".conf", ".ini") and re.search(r"(?m)^(\[.*\] *$|\w+ *=)", text)
        if is_ini or re.search(r"(?im)^\[(cvsap|default)\] *$", text):
            return "settings"
        if re.search(r"(?im)^requests *:", text):
            return "requests"
        if re.match(r'\s*\{\s*"(version|requests)"', text) and '"requests"' in text:
            return "requests" if parse_json(text).keys() <= {"version", "requests"} else None
    return None


def check_settings(source: str) -> tuple[str, list[str]]:
    """As the controller would read them here, with the network file that they name."""
    from cvsap_ryu.network.network_file import load_network_file
    from cvsap_ryu.settings import load_settings

    settings = load_settings(source)
    notes = settings.in_force()
    if settings.network_file:
        try:
            load_network_file(settings.network_file)
        except InputError as error:
            raise InputError(f"{source}: network_file: {error}") from None
        notes.append(f"network file: {settings.network_file} is valid")
    return "a valid settings file", notes


def check_requests(source: str) -> tuple[str, list[str]]:
    from cvsap_ryu.cli.controller.request_file import read_requests

    names: dict[str, int] = {}
    # Only a controller knows the names, so each stands for an id that no real switch has.
    requests = read_requests(source, lambda name: names.setdefault(name, 2**64 - 1 - len(names)))
    notes = ["The names of switches are not checked; cvsap apply --dry-run does that."]
    return f"a valid file of requests (requests: {len(requests)})", notes if names else []
