"""The flags of `cvsap request change`, as the body of a `PATCH`."""

import dataclasses
from typing import Annotated, Any

import typer

from cvsap_ryu.cli import flags
from cvsap_ryu.cli.controller.lookup import Lookup
from cvsap_ryu.cli.controller.request_body import avoided, refuse_infinities
from cvsap_ryu.errors import InputError


def _option(text: str, metavar: str, *spellings: str) -> Any:
    return typer.Option(*spellings, metavar=metavar, help=text)


@dataclasses.dataclass(frozen=True)
class ChangeFlags:
    name: Annotated[str | None, _option("What to call it.", "TEXT", "--name")] = None
    rate_mbps: Annotated[float | None, flags.rate_flag("What each path reserves.")] = None
    priority: Annotated[int | None, _option("A higher one may displace a lower.", "N")] = None
    max_delay_ms: flags.MaxDelay = None
    avoid: Annotated[list[str] | None, _option("Stay off these instead.", "SWITCH")] = None
    avoid_link: Annotated[list[str] | None, _option("Likewise.", "SWITCH,SWITCH")] = None
    protect: Annotated[bool | None, typer.Option(help="Fast failover.")] = None
    meter: Annotated[bool | None, typer.Option(help="Hold it to its rate.")] = None
    dscp: Annotated[int | None, _option("Mark a multicast's packets with this.", "0-63")] = None
    root_capacity: flags.RootCapacity = None
    time_limit: Annotated[float | None, _option("For each solve.", "SECONDS")] = None
    reset: Annotated[
        list[str] | None, _option("Give a field its default again, as in --reset dscp.", "FIELD")
    ] = None

    def fields(self, lookup: Lookup) -> dict[str, Any]:
        given = dataclasses.asdict(self)
        reset = [_field(part) for text in given.pop("reset") or () for part in text.split(",")]
        given["avoid"] = avoided(lookup, given["avoid"], given.pop("avoid_link"))
        fields = {name: value for name, value in given.items() if value is not None}
        for name in reset:
            if name not in given:
                raise InputError(f"--reset: {name!r} is none of {', '.join(given)}")
            if name in fields:
                raise InputError(f"{name} is both given and reset")
        if not (fields or reset):
            raise InputError("say what to change, as in --rate 8")
        refuse_infinities(fields)
        return fields | dict.fromkeys(reset)


def _field(typed: str) -> str:
    name = typed.strip().lower().replace("-", "_")
    return {"rate": "rate_mbps", "max_delay": "max_delay_ms"}.get(name, name)


with_change_flags = flags.flags_of(ChangeFlags, "wanted")
