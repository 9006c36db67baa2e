"""The part of the health that says who leads."""

from typing import Literal

from typing_extensions import TypedDict


class Leadership(TypedDict):
    role: Literal["leader", "standby"]
    leader: str | None
    etcd_error: str | None


ALONE: Leadership = {"role": "leader", "leader": None, "etcd_error": None}
