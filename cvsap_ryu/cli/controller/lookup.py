"""Finding a controller's switches, hosts and requests by what the user typed."""

import ipaddress
import re
from collections.abc import Iterable
from contextlib import suppress
from functools import cached_property
from typing import TYPE_CHECKING, Any

from cvsap_ryu.errors import InputError

if TYPE_CHECKING:
    from cvsap_ryu.client import Client, Request, Topology
    from cvsap_ryu.network.names import SwitchNames

_NUMBERED = re.compile(r"s?(\d{1,15})|[0-9a-fA-F]{16}")
_REQUEST_ID = re.compile("[0-9a-f]{12}")


def is_address(text: str) -> bool:
    try:
        ipaddress.ip_address(text.lower().partition("%vlan")[0])
    except ValueError:
        return False
    return True


class Lookup:
    """Asks the controller only for what is not an address, a switch's number or its id."""

    def __init__(self, client: "Client") -> None:
        self._client = client

    @cached_property
    def topology(self) -> "Topology":
        return self._client.topology()

    @cached_property
    def names(self) -> "SwitchNames":
        from cvsap_ryu.network.names import SwitchNames

        switches = self.topology["switches"] + self.topology.get("down", {}).get("switches", [])
        return SwitchNames({int(each["id"], 16): each["name"] for each in switches if each["name"]})

    def is_name(self, text: str) -> bool:
        first = text.partition(",")[0]
        if "=" in text or is_address(first) or _NUMBERED.fullmatch(first.partition(":")[0]):
            return bool(_NUMBERED.fullmatch(text))
        return self.names.has(text)

    def switch(self, text: str) -> int | str:
        if number := _NUMBERED.fullmatch(text):
            # Sixteen digits are Ryu's hexadecimal, even where none of them is a letter.
            return int(number[1]) if number[1] else text
        return f"{self.names.find(text):016x}"

    def host(self, text: str) -> str:
        """An address, or a switch that has one host."""
        # What looks like an address is left to the controller, which says what is wrong with it.
        if is_address(text) or re.fullmatch(r"\d+\.[\d.]*", text):
            return text
        switch = f"{self.names.find(text):016x}"
        found = [each["ip"] for each in self.hosts() if each["switch"] == switch]
        if len(found) != 1:
            known = f"the hosts {', '.join(found[:8])}" if found else "no known host"
            raise InputError(f"the switch {text} has {known}; give an address")
        return str(found[0])

    def hosts(self) -> list[dict[str, Any]]:
        """Those with IPv4 addresses, since a host's other addresses would count it twice."""
        return [each for each in self.topology["hosts"] if not {":", "@"} & set(each["ip"])]

    def switch_of(self, ip: str) -> str:
        for host in self.topology["hosts"]:
            if host["ip"] == ip:
                return str(host["switch"])
        raise InputError(f"the host {ip} has not been seen; give it as SWITCH,host={ip}")


def find_request(client: "Client", which: str) -> str:
    """The id of the request with this id, or else this name, or else this group or root."""
    from cvsap_ryu.client import RefusedError

    if _REQUEST_ID.fullmatch(which):
        with suppress(RefusedError):
            return client.request(which)["id"]
    with suppress(RefusedError):  # an older controller knows no names
        if named := _ids(client.requests(name=which)):
            return named[-1]
    if not is_address(which):
        return which
    field = "group" if ipaddress.ip_address(which.partition("%")[0]).is_multicast else "root"
    ids = _ids(client.requests(**{field: which}))
    if not ids:
        raise InputError(f"no request has the {field} {which}")
    if len(ids) > 1:
        raise InputError(f"several requests have the {field} {which}; name one of {', '.join(ids)}")
    return ids[0]


def _ids(requests: Iterable["Request"]) -> list[str]:
    """A failed request stays listed, and should not hide the one that took its place."""
    found = list(requests)
    return [one["id"] for one in found if one["state"] != "failed"] or [one["id"] for one in found]
