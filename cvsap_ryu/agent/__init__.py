"""Aggregation on hosts. This module stays light: the controller imports it."""

from cvsap_ryu.agent.function import MAX_PAYLOAD, Function, Packet, WindowedFunction
from cvsap_ryu.agent.protocol import Task
from cvsap_ryu.agent.registry import function_names

__all__ = ["MAX_PAYLOAD", "Function", "Packet", "Task", "WindowedFunction", "function_names"]
