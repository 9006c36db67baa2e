"""The `[cvsap]` section of Ryu's configuration file."""

import os
from dataclasses import dataclass, field
from ipaddress import IPv4Network
from pathlib import Path
from typing import Any

from oslo_config import cfg, iniparser

from cvsap_ryu.errors import InputError
from cvsap_ryu.textfile import read_text

SECTION = "cvsap"
DEFAULT_OPENFLOW_PORT = 6653
MULTICAST = IPv4Network("224.0.0.0/4")


def _options() -> list[Any]:
    return [
        cfg.StrOpt("network_file", help="YAML with link costs, capacities and sites"),
        cfg.StrOpt("state_dir", help="folder of the store"),
        cfg.StrOpt("token", secret=True, help="bearer token; without one, loopback clients only"),
        cfg.BoolOpt("unicast", default=True, help="carry ordinary traffic between hosts"),
        cfg.ListOpt("igmp_groups", default=[], help="ranges whose trees are automatic"),
        cfg.IntOpt("workers", default=1, min=1, max=256, help="processes for exact solves"),
        cfg.StrOpt("dask_scheduler", help="address of a Dask scheduler for exact solves"),
    ]


@dataclass(frozen=True)
class Settings:
    network_file: Path | None
    state_dir: Path
    token: str | None = field(repr=False)
    unicast: bool
    igmp_groups: tuple[IPv4Network, ...]
    workers: int
    dask_scheduler: str | None


class TolerantConfigParser(cfg.ConfigParser):
    """Reads Ryu's file in any encoding that we read, and our own settings in any letter case."""

    def parse(self) -> None:
        os.stat(self.filename)  # Ryu tries a default file, and counts on this error without it
        iniparser.BaseParser.parse(self, read_text(self.filename).split("\n"))

    def assignment(self, key: str, value: list[str]) -> None:
        is_ours = (self.section or "").lower() == SECTION
        super().assignment(key.lower() if is_ours else key, value)


def read_settings(conf: Any) -> Settings:
    options = _options()
    conf.register_opts(options, group=SECTION)
    _refuse_unknown(conf.config_file, {option.name for option in options})
    section = conf[SECTION]
    try:
        return Settings(
            Path(section.network_file).expanduser() if section.network_file else None,
            Path(section.state_dir).expanduser() if section.state_dir else _default_state_dir(conf),
            _raw_token(conf.config_file) or os.environ.get("OS_CVSAP__TOKEN"),
            section.unicast,
            tuple(map(_group_range, section.igmp_groups)),
            section.workers,
            section.dask_scheduler or None,
        )
    except cfg.Error as error:
        raise InputError(f"[{SECTION}] {error}") from None


def _sections(files: list[str]) -> dict[str, list[str]]:
    merged: dict[str, list[str]] = {}
    for name in files:
        sections: dict[str, dict[str, list[str]]] = {}
        cfg.ConfigParser(os.path.expanduser(name), sections).parse()
        for title, values in sections.items():
            if title.lower() == SECTION:
                merged |= values
    return merged


def _refuse_unknown(files: list[str], known: set[str]) -> None:
    """A misspelt `token` or `state_dir` would otherwise pass without a word."""
    for name in sorted(_sections(files).keys() - known):
        raise InputError(
            f"[{SECTION}] {name}: unknown setting; known are {', '.join(sorted(known))}"
        )


def _raw_token(files: list[str]) -> str | None:
    """oslo.config would expand a `$` in the token, and print part of it in its complaint."""
    return _sections(files).get("token", [None])[-1] or None


def _default_state_dir(conf: Any) -> Path:
    """One folder for each OpenFlow port, so that controllers side by side do not collide."""
    home = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state")
    return home / "cvsap-ryu" / str(conf.ofp_tcp_listen_port or DEFAULT_OPENFLOW_PORT)


def _group_range(text: str) -> IPv4Network:
    try:
        groups = IPv4Network(text)
    except ValueError as error:
        raise InputError(f"[{SECTION}] igmp_groups: {error}") from None
    if not groups.subnet_of(MULTICAST):
        raise InputError(f"[{SECTION}] igmp_groups: {text} is not within {MULTICAST}")
    return groups
