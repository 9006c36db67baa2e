"""Aggregation on hosts. This module stays light: the controller imports it."""

from cvsap_ryu.agent.registry import function_names

__all__ = ["function_names"]
