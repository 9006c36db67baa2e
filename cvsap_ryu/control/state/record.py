"""All of a request that outlives the controller. A change here changes the store's format."""

from dataclasses import dataclass

from cvsap_ryu.control.rollout.deployment import Blueprint
from cvsap_ryu.control.spec import Disjoint, Spec


@dataclass(frozen=True)
class Batch:
    """Requests that are admitted all or none."""

    id: str
    members: tuple[str, ...]
    disjoint: Disjoint | None = None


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
    batch: Batch | None = None
    displaced_by: str | None = None
    """The request that took its room, until it serves everybody again."""
    current: Blueprint | None = None
    earlier: tuple[Blueprint, ...] = ()
    """Trees that packets may still be on."""
