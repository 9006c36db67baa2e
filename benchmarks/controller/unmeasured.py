"""Loaded beside our app, this keeps it from measuring. It is the baseline for what that costs."""

from cvsap_ryu.control.measuring.monitor import Monitor

assert Monitor._begin
Monitor._begin = lambda self: None
