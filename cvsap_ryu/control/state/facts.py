"""What can happen to a request. A change of the network needs no fact: it is in the view."""

from collections.abc import Mapping
from typing import NamedTuple

from cvsap_ryu.control.capacity.ledger import Demand
from cvsap_ryu.control.rollout.deployment import Blueprint, Figures
from cvsap_ryu.control.rollout.installer import TaskRefused
from cvsap_ryu.control.rollout.trees import Progress
from cvsap_ryu.control.state.record import Revision
from cvsap_ryu.control.state.request import Solve
from cvsap_ryu.network.topology import Hop
from cvsap_ryu.rules.entries import Entry
from cvsap_ryu.rules.tree import Tree


class Named(NamedTuple):
    """The terminals that are named over REST have changed."""

    terminals: tuple[str, ...]


class Members(NamedTuple):
    """The hosts that have joined by IGMP have changed."""

    members: tuple[str, ...]


class Revised(NamedTuple):
    """Its fields have changed, in a way that its tree is known to meet as it is."""

    revision: Revision


class Deleted(NamedTuple):
    pass


class Discovered(NamedTuple):
    """After a restart: all of the network that will be seen has been seen."""


class Offered(NamedTuple):
    """The network offers more than when the request was last solved, perhaps this agent."""

    agent: str | None = None


class Freed(NamedTuple):
    """Another request has given up some of what this one found too little of."""


class Losing(NamedTuple):
    """Where its packets keep being lost has changed."""

    places: Mapping[Hop | str, str]


class Evicted(NamedTuple):
    """The operator has taken away capacity that this tree holds."""

    tree: Tree


class EntryRefused(NamedTuple):
    entry: Entry
    cause: str


class Solved(NamedTuple):
    solve: Solve
    terminals: frozenset[str]
    figures: Figures
    blueprint: Blueprint | None
    cause: str = ""
    """Why there is no blueprint."""
    is_final: bool = True
    is_outdated: bool = False
    """The topology has changed since the solve began."""
    may_change: bool = False
    """Links, agents or bandwidth that it lacked may be about to appear."""
    is_crowded: bool = False
    """Other requests hold some of what it lacked."""
    late: Mapping[str, str] = {}
    """The terminals that no route reaches within the delay bound, each with the cause."""


class Assigned(NamedTuple):
    """A search over several requests gives this one a tree, to go in after those of `after`."""

    blueprint: Blueprint
    demand: Demand
    after: tuple[str, ...]
    makes_room_for: str | None
    revision: Revision | None = None
    """The fields that the request takes on with this tree."""


class Displaced(NamedTuple):
    by: str
    terminals: frozenset[str]


Fact = (
    Named
    | Members
    | Revised
    | Deleted
    | Discovered
    | Offered
    | Freed
    | Losing
    | Evicted
    | EntryRefused
    | TaskRefused
    | Progress
    | Solved
    | Assigned
    | Displaced
)
