"""The steps from a controller's requests to those of a file."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from cvsap_ryu.control.spec import AggregationSpec, MulticastSpec, Spec
from cvsap_ryu.errors import InputError
from cvsap_ryu.network.terms import TERMS

Shown = Mapping[str, Any]
Action = Literal["delete", "change", "replace", "create", "keep"]

_FIXED_FIELDS = ("mode", "root", "group", "port", "function", "window", "igmp", "sites")


@dataclass(eq=False)
class Step:
    action: Action
    name: str
    running: Shown | None = None
    body: dict[str, Any] = field(default_factory=dict)
    differences: dict[str, Any] = field(default_factory=dict)
    """The new value of each field. None gives a term its default again."""
    joins: list[str] = field(default_factory=list)
    leaves: list[str] = field(default_factory=list)
    failed_before: list[str] = field(default_factory=list)
    """The ids of failed requests of this name, which would else pile up."""
    id: str | None = None
    error: str | None = None


def plan_steps(wanted: list[Spec], present: Iterable[Shown], prune: bool) -> list[Step]:
    """Raises `InputError` if a request that the file does not govern is in the way."""
    present, names = list(present), {spec.name for spec in wanted}
    live = [each for each in present if each["state"] != "failed"]
    by_name = {each["name"]: each for each in live if each["name"]}
    by_stream = {(each["root"], each.get("group") or each["port"]): each for each in live}
    named = [each for each in present if each["name"]]
    surplus = {each["id"]: each for each in named if prune and each["name"] not in names}
    steps, faults = [], []
    for spec in wanted:
        running, owner = by_name.get(spec.name), by_stream.get(spec.stream)
        if owner and owner is not running and owner["name"] not in names:
            if owner["id"] not in surplus:
                advice = "use --prune" if owner["name"] else "give it this name"
                faults.append(
                    f"{spec.name}: request {owner['name'] or owner['id']} has this stream already; "
                    f"delete it, or {advice}"
                )
            elif running is None:  # it has only been renamed
                running = surplus.pop(owner["id"])
        steps.append(step := _step(spec, running))
        if step.action == "replace" and running and running["batch"]:
            fields = ", ".join(step.differences)
            faults.append(f"{spec.name}: {fields} cannot change within a batch; delete that first")
    if faults:
        raise InputError("\n".join(faults))
    by_step = {step.name: step for step in steps}
    for each in present:
        if each["state"] == "failed" and each["name"] in by_step:
            by_step[each["name"]].failed_before.append(each["id"])
    return [Step("delete", each["name"], each, id=id) for id, each in surplus.items()] + steps


def _step(spec: Spec, running: Shown | None) -> Step:
    values = spec.model_dump(mode="json", by_alias=True)
    body = {name: values[name] for name in spec.model_fields_set if values[name] is not None}
    step = Step("create", spec.name or "", running, body)
    if running is None:
        return step
    step.id = running["id"]
    if fixed := [name for name in _FIXED_FIELDS if values.get(name) != running.get(name)]:
        step.action, step.differences = "replace", {name: values.get(name) for name in fixed}
        return step
    stated = {name: running[name] for name in ("name", *running["stated"])}
    for name in ("name", *sorted(TERMS)):
        if body.get(name) != stated.get(name):
            step.differences[name] = body.get(name)
    named = _named_terminals(running)
    step.joins = sorted(set(spec.terminals) - set(named))
    step.leaves = sorted(set(named) - set(spec.terminals))
    step.action = "change" if step.differences or step.joins or step.leaves else "keep"
    return step


def _named_terminals(running: Shown) -> list[str]:
    members = set(running["members"])
    return [each for each in running["terminals"] if each not in members]


def body_of(running: Shown) -> dict[str, Any]:
    """What would ask for a running request again."""
    fields = (MulticastSpec if running["mode"] == "multicast" else AggregationSpec).model_fields
    kept = (name for name in fields if name not in TERMS or name in running["stated"])
    return {name: running[name] for name in kept} | {"terminals": _named_terminals(running)}
