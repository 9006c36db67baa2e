"""The `[cvsap]` section of Ryu's configuration file."""

import os
import re
from dataclasses import dataclass, field, fields
from ipaddress import ip_network
from pathlib import Path
from typing import Any

from oslo_config import cfg, types

from cvsap_ryu.errors import InputError
from cvsap_ryu.logs import FORMATS
from cvsap_ryu.network.addresses import ALL_GROUPS, Network
from cvsap_ryu.settings_file import (
    SECTION,
    TolerantConfigParser,
    environment_name,
    written_settings,
)

DEFAULT_OPENFLOW_PORT = 6653
_LOG_FORMAT = cfg.Opt(
    "log_format", types.String(FORMATS, ignore_case=True), default="text", help="of the log's lines"
)


def _options() -> list[Any]:
    return [
        cfg.StrOpt("network_file", help="YAML with link costs, capacities and sites"),
        cfg.StrOpt("state_dir", help="folder of the store"),
        cfg.StrOpt("token", secret=True, help="bearer token; without one, loopback clients only"),
        cfg.StrOpt("read_token", secret=True, help="a second token, which may only read"),
        _LOG_FORMAT,
        cfg.BoolOpt("unicast", default=True, help="carry ordinary traffic between hosts"),
        cfg.BoolOpt("limit_other_traffic", default=True, help="hold it to what is not reserved"),
        cfg.ListOpt("igmp_groups", default=[], help="ranges whose trees are automatic"),
        cfg.IntOpt("workers", default=1, min=1, max=256, help="processes for exact solves"),
        cfg.StrOpt("dask_scheduler", help="address of a Dask scheduler for exact solves"),
        cfg.ListOpt("etcd", default=[], secret=True, help="etcd's URLs, for standby controllers"),
        cfg.StrOpt("advertise_url", help="where others reach this controller's API"),
        cfg.StrOpt("etcd_prefix", default="/cvsap/", help="the same for all of one network"),
        cfg.StrOpt("etcd_user"),
        cfg.StrOpt("etcd_password", secret=True),
        cfg.StrOpt("etcd_ca_file", help="who signed etcd's certificate"),
        cfg.StrOpt("etcd_cert_file", help="our certificate for etcd"),
        cfg.StrOpt("etcd_key_file"),
    ]


@dataclass(frozen=True)
class StandbySettings:
    etcd: tuple[str, ...]
    advertise_url: str
    etcd_prefix: str
    etcd_user: str | None
    etcd_password: str | None = field(repr=False)
    etcd_ca_file: Path | None
    etcd_cert_file: Path | None
    etcd_key_file: Path | None


@dataclass(frozen=True)
class Settings:
    network_file: Path | None
    state_dir: Path
    token: str | None = field(repr=False)
    unicast: bool
    limit_other_traffic: bool
    igmp_groups: tuple[Network, ...]
    workers: int
    dask_scheduler: str | None
    standby: StandbySettings | None = field(default=None, repr=False)
    read_token: str | None = field(default=None, repr=False)

    def in_force(self) -> list[str]:
        """For the start-up log. The network file reports on itself once it is read."""
        lines = ["token: set, and the API asks every client for it"]
        if self.token is None:
            lines = ["token: none, so the API serves only clients on this machine"]
            if os.environ.get("CVSAP_TOKEN"):
                lines[0] += f" (CVSAP_TOKEN is for clients; ours is {environment_name('token')})"
        if self.read_token is not None:
            lines.append("read_token: set, for clients that may only read")
        if self.network_file is None:
            lines.append("network file: none, so each link costs 1 and has its ports' speed")
        lines.append(f"settings: {_listed(self)}")
        return [*lines, f"standby: {_listed(self.standby)}"] if self.standby else lines


def _listed(settings: Settings | StandbySettings) -> str:
    names = (each.name for each in fields(settings) if each.repr and each.name != "network_file")
    return "; ".join(f"{name} = {_shown(getattr(settings, name))}" for name in names)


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
            section.limit_other_traffic,
            tuple(map(_group_range, section.igmp_groups)),
            section.workers,
            section.dask_scheduler or None,
            _standby(section, written),
            _read_token(written),
        )
    except cfg.Error as error:
        raise _refusal(error) from None


def load_settings(path: str) -> Settings:
    """Without Ryu, whose own options are therefore not checked."""
    cfg.ConfigParser = TolerantConfigParser
    conf = cfg.ConfigOpts()
    conf.register_opt(cfg.PortOpt("ofp_tcp_listen_port"))
    try:
        conf(["--config-file", path], default_config_dirs=[])
        read_log_format(conf)
        return read_settings(conf)
    except (cfg.Error, InputError) as error:
        raise InputError(str(error) if path in str(error) else f"{path}: {error}") from None


def read_log_format(conf: Any) -> str:
    """Apart from the other settings, since Ryu logs before it has loaded any app."""
    conf.register_opt(_LOG_FORMAT, group=SECTION)
    try:
        return str(conf[SECTION].log_format)
    except cfg.Error as error:
        raise _refusal(error) from None


def _refusal(error: Exception) -> InputError:
    """oslo.config puts the repr of an object of its own between the option and the cause."""
    cause = re.sub(r"Value for option (\w+) from LocationInfo.*\) is not valid", r"\1", str(error))
    return InputError(f"[{SECTION}] {cause}")


def _read_token(written: dict[str, str]) -> str | None:
    if "read_token" in written and "token" not in written:
        raise InputError(f"[{SECTION}] read_token needs a token too, or local clients could write")
    if "read_token" in written and written["read_token"] == written["token"]:
        raise InputError(f"[{SECTION}] read_token must differ from token")
    return written.get("read_token")


def _standby(section: Any, written: dict[str, str]) -> StandbySettings | None:
    urls = tuple(filter(None, map(str.strip, written.get("etcd", "").split(","))))
    if not urls:
        # Two controllers that each think they are alone would fight over the switches.
        if stray := sorted(name for name in written if name.startswith(("etcd", "advertise_url"))):
            raise InputError(f"[{SECTION}] {stray[0]} is set, but etcd names no URL")
        return None
    url = (section.advertise_url or "").rstrip("/")
    if not re.fullmatch(r"https?://(\[[\da-fA-F:]+]|[\w.-]+)(:\d{1,5})?(/[\w./~-]*)?", url, re.A):
        raise InputError(
            f"[{SECTION}] advertise_url must say where this controller's API can be reached, "
            "as in http://10.0.0.1:8080"
        )
    names = (section.etcd_ca_file, section.etcd_cert_file, section.etcd_key_file)
    files = (Path(name).expanduser() if name else None for name in names)
    login = (section.etcd_user or None, written.get("etcd_password") or None)
    return StandbySettings(urls, url, section.etcd_prefix, *login, *files)


def _default_state_dir(conf: Any) -> Path:
    """One folder for each OpenFlow port, so that controllers side by side do not collide."""
    home = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state")
    return home / "cvsap-ryu" / str(conf.ofp_tcp_listen_port or DEFAULT_OPENFLOW_PORT)


def _group_range(text: str) -> Network:
    try:
        groups = ip_network(text)
    except ValueError as error:
        raise InputError(f"[{SECTION}] igmp_groups: {error}") from None
    if not groups.is_multicast:
        multicast = ALL_GROUPS[groups.version]
        raise InputError(f"[{SECTION}] igmp_groups: {text} is not within {multicast}")
    return groups
