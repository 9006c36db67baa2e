"""What people call switches: finding one by its name, and showing the name for its id."""

import difflib
import logging
import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Mapping

from cvsap_ryu.errors import InputError
from cvsap_ryu.network.topology import switch_name

_ID = re.compile(r"(?<![\w(/])[0-9a-f]{16}\b")


class SwitchNames:
    def __init__(self, names: Mapping[int, str]) -> None:
        self._names = names
        self._by_key: dict[str, list[int]] = defaultdict(list)
        for switch, name in names.items():
            self._by_key[_key(name)].append(switch)

    def has(self, typed: str) -> bool:
        return _key(typed) in self._by_key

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

    def find_written(self, text: str) -> int:
        """For text in a body or a file, where "10" in quotes may be ten or sixteen."""
        switch = self.find(text)
        if text.strip().isdigit() and self._names.get(switch) != text:
            raise InputError("a switch is a name, a whole number, or a string of 16 hex digits")
        return switch

    def shown_in(self, text: str) -> str:
        """The text with a name for each id that has one. An id in brackets follows its name."""
        return _ID.sub(lambda found: self._shown(found[0]), text) if self._names else text

    def _shown(self, digits: str) -> str:
        name = self._names.get(int(digits, 16), digits)
        return "".join(c if c.isprintable() else "?" for c in name)


class NamesInLog(logging.Filter):
    """Code that logs a switch need not know the network file."""

    def __init__(self, names: Callable[[], SwitchNames]) -> None:
        self._names = names

    def filter(self, record: logging.LogRecord) -> bool:
        record.msg, record.args = self._names().shown_in(record.getMessage()), None
        return True


def _key(name: str) -> str:
    return " ".join(unicodedata.normalize("NFC", name).casefold().split())
