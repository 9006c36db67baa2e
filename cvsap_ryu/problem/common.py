"""Links or sites that many instances have in common, so that the work on them is done once."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar

_T = TypeVar("_T")


class Common:
    """The items must be valid."""

    def __init__(self, items: Sequence[Any]) -> None:
        self.items = tuple(items)
        self._derived: dict[object, Any] = {}

    def derived(self, derive: Callable[[tuple[Any, ...]], _T]) -> _T:
        if derive not in self._derived:
            self._derived[derive] = derive(self.items)
        result: _T = self._derived[derive]
        return result


class Extended(tuple[Any, ...]):
    """An ordinary tuple, which knows that it starts with common items."""

    common: Common

    def __new__(cls, common: Common, own: Iterable[Any] = ()) -> "Extended":
        self = super().__new__(cls, (*common.items, *own))
        self.common = common
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return tuple, (tuple(self),)


def split(items: Sequence[Any]) -> tuple[Common, Sequence[Any]]:
    """The common items, which may be none, and the rest."""
    if isinstance(items, Extended):
        return items.common, items[len(items.common.items) :]
    return Common(()), items
