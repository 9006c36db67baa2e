"""What a solve found, and what it proved."""

from dataclasses import dataclass
from typing import Any

from cvsap_ryu.problem.instance import Node


@dataclass(frozen=True)
class Result:
    """`status` is `optimal` (proven), `feasible`, `infeasible` (proven) or `unknown`.

    Paths run the way the data does; in mode `undirected`, away from the root. A terminal that
    is served by the site on its own node has a path of that one node. `path_links` gives, for
    each hop of each path, its index in `instance.links`. `reason` says why there is no tree.
    """

    status: str
    cost: float | None = None
    lower_bound: float | None = None
    seconds: float = 0.0
    active_sites: tuple[Node, ...] = ()
    paths: tuple[tuple[Node, ...], ...] = ()
    path_links: tuple[tuple[int, ...], ...] = ()
    reason: str | None = None

    @property
    def has_tree(self) -> bool:
        return self.status in ("optimal", "feasible")

    @property
    def gap(self) -> float | None:
        """`(cost - lower_bound) / lower_bound`, or None where that is unknown or infinite."""
        if self.cost is None or self.lower_bound is None:
            return None
        if self.cost <= self.lower_bound:
            return 0.0
        return (self.cost - self.lower_bound) / self.lower_bound if self.lower_bound else None

    def to_dict(self) -> dict[str, Any]:
        """What `cvsap solve --json` prints. What is not known is None."""
        document = {
            "status": self.status,
            "cost": _plain(self.cost),
            "lower_bound": _plain(self.lower_bound),
            "gap": _plain(self.gap),
            "seconds": round(self.seconds, 6),
            "active_sites": list(self.active_sites) if self.has_tree else None,
            "paths": [list(path) for path in self.paths] if self.has_tree else None,
        }
        return document if self.reason is None else {**document, "reason": self.reason}


def _plain(number: float | None) -> float | None:
    return int(number) if number is not None and number % 1 == 0 else number
