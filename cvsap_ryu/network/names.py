"""Finding a switch by what a person calls it."""

import difflib
import re
import unicodedata
from collections import defaultdict
from collections.abc import Mapping

from cvsap_ryu.errors import InputError
from cvsap_ryu.network.topology import switch_name


class SwitchNames:
    def __init__(self, names: Mapping[int, str]) -> None:
        self._names = names
        self._by_key: dict[str, list[int]] = defaultdict(list)
        for switch, name in names.items():
            self._by_key[_key(name)].append(switch)

    def find(self, typed: str) -> int:
        """The switch with this id of 16 hex digits, this name in any letter case, or this number.

        A number may be written as Mininet does, `s3`. Whether a switch with a given id or number
        exists is not checked here.
        """
        key = _key(typed)
        if re.fullmatch("[0-9a-f]{16}", key):
            return int(key, 16)
        if found := self._by_key.get(key):
            found = [switch for switch in found if self._names[switch] == typed] or found
            if len(found) > 1:
                ids = " or ".join(map(switch_name, found[:5]))
                raise InputError(f"several switches are named {typed!r}; give {ids}")
            return found[0]
        if (number := re.fullmatch("s?([0-9]{1,20})", key)) and int(number[1]) < 2**64:
            return int(number[1])
        close = difflib.get_close_matches(key[:60], self._by_key, n=1)
        hint = f"; did you mean {self._names[self._by_key[close[0]][0]]!r}?" if close else ""
        raise InputError(f"no switch is named {typed[:60]!r}{hint}")


def _key(name: str) -> str:
    return " ".join(unicodedata.normalize("NFC", name).casefold().split())
