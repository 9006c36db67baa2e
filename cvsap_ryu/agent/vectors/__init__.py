"""Sending numbered rounds of vectors into a tree, and collecting their results at its root."""

from cvsap_ryu.agent.vectors.collector import Collector
from cvsap_ryu.agent.vectors.delivery import DeliveryError
from cvsap_ryu.agent.vectors.open_round import Result
from cvsap_ryu.agent.vectors.sender import Sender

__all__ = ["Collector", "DeliveryError", "Result", "Sender"]
