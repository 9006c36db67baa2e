"""The links and sites that instances are made of, and the rules for their numbers."""

import math
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Mapping
from numbers import Real
from typing import Any, NamedTuple, TypeAlias, TypeVar, cast

from cvsap_ryu.errors import InputError

Node: TypeAlias = Hashable
MODES = ("multicast", "aggregation", "undirected")
# Sums of such costs stay far below what SCIP takes as infinite.
MAX_COST = 1e12
_Self = TypeVar("_Self", bound="NamedOnly")
_PLAIN = frozenset((str, int, float))


class NamedOnly:
    """Gives a named tuple more fields, which do not count when it is unpacked.

    Their defaults are class attributes, and only other values are stored.
    """

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"a {type(self).__name__} cannot be changed")

    def __eq__(self, other: object) -> bool:
        return super().__eq__(other) is True and vars(self) == getattr(other, "__dict__", {})

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return super().__hash__()

    def __repr__(self) -> str:
        fields = ", ".join(f"{name}={value!r}" for name, value in self._asdict().items())
        return f"{type(self).__name__}({fields})"

    def _asdict(self) -> dict[str, Any]:
        return {**super()._asdict(), **vars(self)}  # type: ignore[misc]

    def _replace(self: _Self, **changes: Any) -> _Self:
        return type(self)(**self._asdict() | changes)


class _LinkTuple(NamedTuple):
    tail: Node
    head: Node
    cost: float = 1.0
    capacity: int | None = None


class Link(NamedOnly, _LinkTuple):
    """Each path that crosses the link pays `cost`; at most `capacity` paths may cross it.

    Crossing takes `delay`. Links with one of their `risks` in common fail together. These two
    are read by name only, so a link unpacks into four values.
    """

    delay: float = 0.0
    risks: tuple[str, ...] = ()

    def __new__(
        cls,
        tail: Node,
        head: Node,
        cost: float = 1.0,
        capacity: int | None = None,
        delay: float = 0.0,
        risks: Iterable[str] = (),
    ) -> "Link":
        link = tuple.__new__(cls, (tail, head, cost, capacity))
        if delay != 0 or delay is False:
            link.__dict__["delay"] = delay
        if risks is not cls.risks and (names := risk_names("risks", risks)):
            link.__dict__["risks"] = names
        return link


class Site(NamedTuple):
    """A node that can copy or merge for at most `capacity` children, once `cost` is paid."""

    node: Node
    cost: float = 0.0
    capacity: int | None = None


def plain(value: Any) -> Any:
    """NumPy's scalars and arrays as Python's own values and tuples, which JSON can write."""
    if type(value) in _PLAIN:
        return value
    if type(value).__module__ == "numpy":
        return tuple(map(plain, value)) if value.ndim else value.item()
    return tuple(map(plain, value)) if type(value) is tuple else value


def plain_positions(positions: Mapping[Node, Any]) -> dict[Node, tuple[float, float]]:
    return {plain(node): (float(xy[0]), float(xy[1])) for node, xy in positions.items()}


def amount(where: str, value: Any, most: float = MAX_COST) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= value <= most:  # type: ignore[operator]
        raise InputError(f"{where}: {value!r} is not a number from 0 to {most:g}")
    return float(value)


def whole_capacity(where: str, value: Any) -> int | None:
    if value is None or value == float("inf"):
        return None
    if isinstance(value, bool) or not isinstance(value, Real) or value < 0 or value % 1 != 0:
        raise InputError(f"{where}: {value!r} is not a whole number of at least 0")
    return math.floor(cast(float, value))


def risk_names(where: str, value: Any) -> tuple[str, ...]:
    """A list of names or one name, in lower case. A number, such as an SRLG, is its digits."""
    value = () if value is None else plain(value)
    if isinstance(value, set | frozenset):
        value = sorted(value, key=str)
    names = [plain(name) for name in value] if isinstance(value, list | tuple) else [value]
    for name in names:
        if type(name) not in (str, int) or not str(name).strip():
            raise InputError(f"{where}: {name!r:.60} is not the name of a risk")
    return tuple(dict.fromkeys(str(name).strip().lower() for name in names))


def delay_bound(where: str, value: Any) -> float | None:
    return None if value is None or value == float("inf") else amount(where, value)


def validated(
    name: str,
    kind: type[Any],
    items: Iterable[Any],
    read_capacity: Callable[[str, Any], float | None] = whole_capacity,
) -> tuple[Any, ...]:
    """The links or sites, with plain numbers. Those that have them already cost one test."""
    result = list(items)
    for index, item in enumerate(result):
        if type(item) is kind:
            cost, capacity, delay = item[-2], item[-1], item.delay if kind is Link else 0
            if (
                (type(item[0]) in _PLAIN and type(item[1]) in _PLAIN)
                and (type(cost) in (float, int) and 0 <= cost <= MAX_COST)
                and (capacity is None or (type(capacity) is int and capacity >= 0))
                and (type(delay) in (float, int) and 0 <= delay <= MAX_COST)
            ):
                continue
        else:
            try:
                item = kind(*item)
            except TypeError:
                raise InputError(f"{name}[{index}]: {item!r} is not a {kind.__name__}") from None
        numbers = {
            "cost": amount(f"{name}[{index}].cost", item.cost),
            "capacity": read_capacity(f"{name}[{index}].capacity", item.capacity),
        }
        if kind is Link:
            numbers["delay"] = amount(f"{name}[{index}].delay", item.delay)
        nodes = {end: plain(getattr(item, end)) for end in item._fields[:-2]}
        result[index] = item._replace(**nodes, **numbers)
    return tuple(result)


def valid_sites(sites: Iterable[Any]) -> tuple[Site, ...]:
    result = validated("sites", Site, sites)
    require_distinct("sites", tuple(site.node for site in result))
    return result


def check_roles(mode: str, root: Node, terminals: tuple[Node, ...]) -> None:
    if mode not in MODES:
        raise InputError(f"mode: {mode!r} is none of {', '.join(MODES)}")
    if root in terminals:
        raise InputError(f"terminals: the root {root!r} cannot be a terminal")
    require_distinct("terminals", terminals)


def require_distinct(name: str, nodes: tuple[Node, ...]) -> None:
    if len(set(nodes)) < len(nodes):
        raise InputError(f"{name}: {Counter(nodes).most_common(1)[0][0]!r} is listed twice")
