"""The `[cvsap]` section of Ryu's configuration file."""

import os
import re
from dataclasses import dataclass, field, fields
from ipaddress import IPv4Network
from pathlib import Path
from typing import Any

from oslo_config import cfg

from cvsap_ryu.errors import InputError
from cvsap_ryu.settings_file import SECTION, environment_name, written_settings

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

    def in_force(self) -> list[str]:
        """For the start-up log. The network file reports on itself once it is read."""
        lines = ["token: set, and the API asks every client for it"]
        if self.token is None:
            lines = ["token: none, so the API serves only clients on this machine"]
            if os.environ.get("CVSAP_TOKEN"):
                lines[0] += f" (CVSAP_TOKEN is for clients; ours is {environment_name('token')})"
        if self.network_file is None:
            lines.append("network file: none, so each link costs 1 and has its ports' speed")
        others = [each.name for each in fields(self) if each.repr and each.name != "network_file"]
        shown = (f"{name} = {_shown(getattr(self, name))}" for name in others)
        return [*lines, f"settings: {'; '.join(shown)}"]


def _shown(value: object) -> str:
    if isinstance(value, tuple):
        return ", ".join(map(_shown, value)) or "none"
    if value is None or isinstance(value, bool):
        return str(value).lower()
    return re.sub(r"//[^/]*@", "//", str(value))  # an address may hold a password


def read_settings(conf: Any) -> Settings:
    options = _options()
    conf.register_opts(options, group=SECTION)
    written = written_settings(conf, [option.name for option in options])
    section = conf[SECTION]
    try:
        return Settings(
            Path(section.network_file).expanduser() if section.network_file else None,
            Path(section.state_dir).expanduser() if section.state_dir else _default_state_dir(conf),
            # oslo.config would expand a `$` in the token, and print part of it in its complaint.
            written.get("token"),
            section.unicast,
            tuple(map(_group_range, section.igmp_groups)),
            section.workers,
            section.dask_scheduler or None,
        )
    except cfg.Error as error:
        raise InputError(f"[{SECTION}] {error}") from None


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
