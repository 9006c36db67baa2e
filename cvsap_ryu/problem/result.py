"""What a solve found, and what it proved."""

from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

from cvsap_ryu.errors import InputError
from cvsap_ryu.problem.parts import NamedOnly, Node
from cvsap_ryu.problem.result_views import Route, graph_of, routes_of

_R = TypeVar("_R", bound="_Outcome")


def relative_gap(cost: float | None, bound: float | None) -> float | None:
    if cost is None or bound is None:
        return None
    if cost <= bound:
        return 0.0
    return (cost - bound) / bound if bound else None


@dataclass(frozen=True)
class _Outcome:
    status: str
    cost: float | None = None
    lower_bound: float | None = None
    seconds: float = 0.0

    @property
    def has_tree(self) -> bool:
        return self.status in ("optimal", "feasible")

    @property
    def gap(self) -> float | None:
        """`(cost - lower_bound) / lower_bound`, or None where that is unknown or infinite."""
        return relative_gap(self.cost, self.lower_bound)

    def _repr_svg_(self) -> str | None:
        """A notebook shows this. None lets it fall back on the text."""
        instance, request = self.__dict__.get("_question", (None, None))
        if instance is None or request is not instance:
            return None
        from cvsap_ryu.drawing import draw

        return draw(instance, self, "", "svg").decode()  # type: ignore[arg-type]

    def _figures(self) -> dict[str, Any]:
        return {
            "status": self.status,
            "cost": _plain(self.cost),
            "lower_bound": _plain(self.lower_bound),
            "gap": _plain(self.gap),
            "seconds": round(self.seconds, 6),
        }


@dataclass(frozen=True)
class Result(_Outcome):
    """`status` is `optimal` (proven), `feasible`, `infeasible` (proven) or `unknown`.

    Paths run the way the data does; in mode `undirected`, away from the root. A terminal that
    is served by the site on its own node has a path of that one node. `path_links` gives, for
    each hop of each path, its index in `instance.links`. `reason` says why there is no tree.

    `delay` is that of the terminal whose whole route takes longest. `late` holds the terminals
    that no route serves within the instance's `max_delay`, each with the least delay it can have.
    """

    active_sites: tuple[Node, ...] = ()
    paths: tuple[tuple[Node, ...], ...] = ()
    path_links: tuple[tuple[int, ...], ...] = ()
    reason: str | None = None
    delay: float | None = None
    late: tuple[tuple[Node, float], ...] = ()

    def routes(self) -> dict[Node, Route]:
        """For each terminal, the `nodes`, `links` and `delay` of its whole route."""
        return routes_of(*self._asked(), self)

    def to_graph(self) -> Any:
        """The tree as a NetworkX `MultiDiGraph`, whose keys are indices into the links.

        An edge has its link's `weight` and `delay`, and the `copies` that cross it. Each node
        says whether it is the `root`, a `terminal` or an active `site`.
        """
        return graph_of(*self._asked(), self)

    def _asked(self) -> tuple[Any, Any]:
        if "_question" not in self.__dict__:
            raise InputError("only a result as `solve` returned it knows its instance")
        question: tuple[Any, Any] = self.__dict__["_question"]
        return question

    def to_dict(self) -> dict[str, Any]:
        """What `cvsap solve --json` prints. What is not known is None."""
        document = self._figures() | _shape(self)
        if self.late:
            document["late"] = [{"terminal": t, "least_delay": _plain(d)} for t, d in self.late]
        return document if self.reason is None else {**document, "reason": self.reason}


class _SharedTuple(NamedTuple):
    pair: int
    terminals: tuple[Node, Node]
    links: tuple[int, ...]
    nodes: tuple[Node, ...]
    forced: bool


class Shared(NamedOnly, _SharedTuple):
    """The links, nodes and risks that the routes to two paired terminals have in common.

    `pair` and `links` are indices into the instance. It is `forced` if the loss of any one of
    these would cut both terminals off, whatever their routes. `risks` is read by name only.
    """

    risks: tuple[str, ...] = ()

    def __new__(
        cls,
        pair: int,
        terminals: tuple[Node, Node],
        links: tuple[int, ...],
        nodes: tuple[Node, ...],
        forced: bool,
        risks: tuple[str, ...] = (),
    ) -> "Shared":
        shared = tuple.__new__(cls, (pair, terminals, links, nodes, forced))
        if risks:
            shared.__dict__["risks"] = tuple(risks)
        return shared


@dataclass(frozen=True)
class JointResult(_Outcome):
    """One tree for each request, or none at all. The status and the bound are for the whole.

    `moves` lists the requests whose tree is not their start. If `in_turn`, they can move one
    after another in that order: each fits on its old and its new route at once. The requests
    with no start come last. Without trees, `short_links` (indices) and `short_sites` are those
    that lack capacity.
    """

    trees: tuple[Result, ...] = ()
    reason: str | None = None
    moves: tuple[int, ...] = ()
    in_turn: bool = True
    shared: tuple[Shared, ...] = ()
    short_links: tuple[int, ...] = ()
    short_sites: tuple[Node, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """What `cvsap solve --json` prints. What is not known is None."""
        trees = [{"cost": _plain(tree.cost), **_shape(tree)} for tree in self.trees]
        details = {
            "reason": self.reason,
            "moves": list(self.moves),
            "shared": [entry._asdict() for entry in self.shared],
            "short_links": list(self.short_links),
            "short_sites": list(self.short_sites),
        }
        document = self._figures() | {"trees": trees if self.has_tree else None}
        document |= {name: value for name, value in details.items() if value}
        return document | ({"in_turn": self.in_turn} if self.moves else {})


def answering(result: _R, instance: object, request: object) -> _R:
    """Lets a result know what was asked. That is no field, so results still compare by value."""
    result.__dict__["_question"] = instance, request
    return result


def _shape(tree: Result) -> dict[str, Any]:
    return {
        "delay": _plain(tree.delay),
        "active_sites": list(tree.active_sites) if tree.has_tree else None,
        "paths": [list(path) for path in tree.paths] if tree.has_tree else None,
    }


def _plain(number: float | None) -> float | None:
    return int(number) if number is not None and number % 1 == 0 else number
