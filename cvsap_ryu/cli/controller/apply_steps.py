"""Carrying out the steps of `cvsap apply`. One that fails does not stop the others."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

from cvsap_ryu.agent import function_names
from cvsap_ryu.cli.controller.apply_plan import Step, body_of
from cvsap_ryu.client import Client, RefusedError, WaitError


def check_functions(client: Client, steps: list[Step]) -> None:
    """The controller may have plug-ins that we lack, so it is asked, before anything changes."""
    bodies = {step.body["function"]: step.body for step in steps if "function" in step.body}
    for function in bodies.keys() - set(function_names() if bodies else ()):
        client.plan(bodies[function] | {"time_limit": 0.1})


def carry_out(client: Client, steps: list[Step]) -> None:
    """What frees room goes before what takes it."""
    for step in steps:
        with _noting_refusal(step):
            for id in step.failed_before:
                client.delete(id)
            if step.action == "delete" and step.id:
                client.delete(step.id)
    for step in sorted((each for each in steps if each.action == "change"), key=_growth):
        with _noting_refusal(step):
            _change(client, step)
    replaced = [step for step in steps if step.action == "replace"]
    for step in replaced:  # all at first, since two may be swapping their streams
        with _noting_refusal(step):
            client.delete(step.id or "")
            step.id = None
    new = [step for step in steps if step.action in ("replace", "create") and not step.error]
    for step in new:
        with _noting_refusal(step):
            step.id = client.create(step.body)["id"]
    for step in new:
        _await_tree(client, step)
    for step in replaced:
        if step.error and step in new:
            _put_back(client, step)


@contextmanager
def _noting_refusal(step: Step) -> Iterator[None]:
    try:
        yield
    except RefusedError as error:
        if error.status in (401, 403):
            raise
        step.error = f"{step.error}; {error}" if step.error else str(error)


def _growth(step: Step) -> float:
    before = step.running["rate_mbps"] if step.running else 0
    return float((step.differences.get("rate_mbps") or before) - before)


def _change(client: Client, step: Step) -> None:
    """The terms go first, so that a change that does not fit leaves the terminals alone too."""
    id = step.id or ""
    if step.differences:
        client.change(id, step.differences)
    for host in step.joins:
        client.join(id, host)
    for host in step.leaves:
        client.leave(id, host)


def _await_tree(client: Client, step: Step) -> None:
    if step.id and not step.error:
        try:
            with _noting_refusal(step):
                client.wait(step.id, lambda now: now["state"] in ("active", "degraded"), math.inf)
        except WaitError as error:
            step.error = str(error)


def _put_back(client: Client, step: Step) -> None:
    with _noting_refusal(step):
        if step.id:
            client.delete(step.id)
        step.id = client.create(body_of(step.running or {}))["id"]
        step.error = f"{step.error}; the old request is asked for again"
