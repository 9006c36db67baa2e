"""Waiting on a condition."""

import time
from collections.abc import Callable
from typing import TypeVar

from cvsap_ryu.lab.errors import LabError

Value = TypeVar("Value")


def wait_until(
    condition: Callable[[], Value | None], what: str, timeout: float = 30.0, interval: float = 0.05
) -> Value:
    """The first true value of `condition`. `what` ends the sentence "waited in vain for"."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        if time.monotonic() >= deadline:
            raise LabError(f"waited {timeout:g} s in vain for {what}")
        time.sleep(interval)
    return value
