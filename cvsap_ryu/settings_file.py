"""Our settings as they are written, and the refusal of any that would not take effect.

oslo.config passes over what it does not know, so a slip could leave the API without its token.
"""

import difflib
import os
import re
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any

from oslo_config import cfg, iniparser

from cvsap_ryu.errors import InputError
from cvsap_ryu.textfile import read_text

SECTION = "cvsap"
MAX_MEGABYTES = 1
# Without these the controller runs, but unguarded: with no access control, or no capacities.
_GUARDS = ("token", "read_token", "network_file")

_Section = dict[str, list[str]]


class TolerantConfigParser(cfg.ConfigParser):
    """Reads Ryu's file in any encoding that we read, and our own settings in any letter case."""

    def parse(self) -> None:
        os.stat(self.filename)  # Ryu tries a default file, and counts on this error without it
        iniparser.BaseParser.parse(self, read_text(self.filename, MAX_MEGABYTES).split("\n"))

    def assignment(self, key: str, value: list[str]) -> None:
        is_ours = (self.section or "").lower() == SECTION
        super().assignment(key.lower() if is_ours else key, value)


def environment_name(setting: str) -> str:
    return f"OS_{SECTION}__{setting}".upper()


def written_settings(conf: Any, known: Collection[str]) -> dict[str, str]:
    """The text of each setting. A later file wins over an earlier one."""
    written = _from_environment(known)
    elsewhere = []
    for file in _files(conf):
        sections: dict[str, _Section] = {}
        cfg.ConfigParser(file, sections).parse()
        for title, section in sections.items():
            if title.lower() != SECTION:
                elsewhere.append((file, title, section))
                continue
            for name, values in section.items():
                _check(f"{file}: [{title}] {name:.60}", name, values, known)
                written[name] = values[-1]
    for file, title, section in elsewhere:
        if stray := next(_strays(conf, title, section, known, written), None):
            raise InputError(f"{file}: {stray} has no effect in [{title}]; put it in [{SECTION}]")
    return written


def _files(conf: Any) -> list[str]:
    files = [os.path.expanduser(name) for name in conf.config_file or ()]
    for folder in conf.config_dirs:
        files += sorted(map(str, Path(folder).expanduser().glob("*.conf")))
    return files


def _from_environment(known: Collection[str]) -> dict[str, str]:
    written = {}
    for variable, value in os.environ.items():
        if not (match := re.fullmatch(r"(?i)OS_+(\w+?)_+(\w+)", variable)):
            continue
        name = match[2].lower()
        if match[1].lower() == SECTION or (_is_meant_as_ours(match[1]) and name in known):
            _check(variable, name, [value], known)
            if variable != environment_name(name):
                raise InputError(f"{variable} has no effect; write {environment_name(name)}")
            written[name] = value.strip()
    return written


def _check(where: str, name: str, values: list[str], known: Collection[str]) -> None:
    if name not in known:
        close = difflib.get_close_matches(name[:60], known, n=1)
        hint = f"did you mean {close[0]!r}?" if close else f"known are {', '.join(sorted(known))}"
        raise InputError(f"{where}: unknown setting; {hint}")
    if "\n" in values[-1].strip():
        raise InputError(f"{where}: an indented line follows, and would become part of the value")
    if name in _GUARDS and not values[-1].strip():
        raise InputError(f"{where}: the value is empty; give one, or remove the setting")
    if name in _GUARDS and re.search(r"^#\s|\s#", values[-1]):
        raise InputError(f"{where}: a comment would become part of the value; give it its own line")
    if name in _GUARDS and len(set(values)) > 1:
        raise InputError(f"{where}: it is given twice, with different values")


def _is_meant_as_ours(title: str) -> bool:
    title = title.strip().lower()
    return SECTION in title or difflib.SequenceMatcher(None, title, SECTION).ratio() >= 0.7


def _strays(
    conf: Any, title: str, section: _Section, known: Collection[str], written: Collection[str]
) -> Iterator[str]:
    """Our settings in another section. Another app may have a `token` of its own, though."""
    names = [name.lower().replace("-", "_") for name in section]
    if _is_meant_as_ours(title):
        yield from (name for name in names if name in known)
        return
    is_default = title.lower() == "default"
    registered = conf if is_default else getattr(conf, title.lower(), None)
    taken = registered if isinstance(registered, Mapping) else {}
    apps = " ".join(map(str, (*getattr(conf, "app_lists", ()), *getattr(conf, "app", ()))))
    if title.lower() in set(re.split(r"[\s./]+", apps.lower())) - {"app", "ryu"}:
        return
    suspects = known if is_default or set(names) <= set(known) else _GUARDS
    for name in names:
        setting = name.removeprefix(f"{SECTION}_").removeprefix(f"{SECTION}.")
        if setting in suspects and setting not in written and name not in taken:
            yield setting
