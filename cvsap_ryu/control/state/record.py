"""All of a request that outlives the controller. A change here changes the store's format."""

from dataclasses import dataclass

from cvsap_ryu.control.rollout.deployment import Blueprint
from cvsap_ryu.control.spec import Spec


@dataclass(frozen=True)
class Record:
    id: str
    serial: int
    spec: Spec
    terminals: tuple[str, ...]
    """Those named over REST. `spec` keeps the body as it came."""
    members: tuple[str, ...] = ()
    """Those that joined by IGMP."""
    idempotency_key: str | None = None
    automatic: bool = False
    admitted: bool = False
    """It has had a tree, so from now on trouble degrades it and does not fail it."""
    failure: str | None = None
    repairs: int = 0
    current: Blueprint | None = None
    earlier: tuple[Blueprint, ...] = ()
    """Trees that packets may still be on."""
