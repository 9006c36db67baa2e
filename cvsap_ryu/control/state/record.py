"""All of a request that outlives the controller. A change here changes the store's format."""

from dataclasses import dataclass, replace
from typing import NamedTuple

from cvsap_ryu.control.rollout.deployment import Blueprint
from cvsap_ryu.control.spec import Disjoint, Spec
from cvsap_ryu.network.terms import TERMS


class Revision(NamedTuple):
    """A request's fields, and the names of those terms that its user gave."""

    spec: Spec
    stated: tuple[str, ...]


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
    """Those named over REST. `spec` keeps those that its body had."""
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
    earlier_rates: tuple[int, ...] = ()
    """The bits a second that each of those reserves. Where absent, that is the rate of `spec`."""
    stated: tuple[str, ...] | None = None
    """None in a record from before there were policies."""
    first_spec: Spec | None = None
    """The body as it came, where `spec` differs and the body may be sent again."""

    @property
    def stated_fields(self) -> tuple[str, ...]:
        if self.stated is not None:
            return self.stated
        return () if self.automatic else tuple(sorted(TERMS & vars(self.spec).keys()))

    @property
    def revision(self) -> Revision:
        return Revision(self.spec, self.stated_fields)

    @property
    def body(self) -> Spec:
        return self.first_spec or self.spec

    def revised(self, revision: Revision) -> "Record":
        may_be_repeated = self.idempotency_key or self.batch
        first = self.body if may_be_repeated and revision.spec is not self.body else None
        return replace(self, spec=revision.spec, stated=revision.stated, first_spec=first)
