"""The fields of a request that can change while it runs, and that a range of groups can give."""

from typing import Annotated, Any

from pydantic import Field, WithJsonSchema

from cvsap_ryu.network.avoid import Avoid
from cvsap_ryu.network.fields import IN_MBPS, NOT_A_FLAG, Checked, Count, Dscp
from cvsap_ryu.rates import WITH_UNIT

MAX_RATE_MBPS = 10_000_000
MAX_TIME_LIMIT = 3600
MAX_PRIORITY = 2**31 - 1

_RATE_FORMS = [
    {"type": "number", "exclusiveMinimum": 0, "maximum": MAX_RATE_MBPS},
    {"type": "string", "pattern": WITH_UNIT, "examples": ["1.5G"]},
]

Rate = Annotated[
    float,
    Field(gt=0, le=MAX_RATE_MBPS),
    IN_MBPS,
    WithJsonSchema({"anyOf": _RATE_FORMS}, mode="validation"),
]
Priority = Annotated[int, Field(ge=-MAX_PRIORITY, le=MAX_PRIORITY), NOT_A_FLAG]
DelayBound = Annotated[float, Field(ge=0, le=1e9), NOT_A_FLAG]
TimeLimit = Annotated[float, Field(gt=0, le=MAX_TIME_LIMIT), NOT_A_FLAG]


class Terms(Checked):
    """None says nothing."""

    rate_mbps: Rate | None = None
    priority: Priority | None = None
    max_delay_ms: DelayBound | None = None
    avoid: Avoid | None = None
    protect: bool | None = None
    meter: bool | None = None
    dscp: Dscp | None = None
    root_capacity: Count | None = None
    time_limit: TimeLimit | None = None

    def given(self) -> dict[str, Any]:
        """The fields that were written out, the nulls among them."""
        return {name: getattr(self, name) for name in self.model_fields_set}


TERMS = frozenset(Terms.model_fields)
