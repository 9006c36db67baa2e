"""Sending numbered rounds of vectors into a tree, and collecting their results at its root."""

from cvsap_ryu.agent.vectors.collector import Collector
from cvsap_ryu.agent.vectors.results import Result
from cvsap_ryu.agent.vectors.sender import Sender

__all__ = ["Collector", "Result", "Sender"]
