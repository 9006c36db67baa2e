"""Solving in other processes, on this machine or on a Dask cluster."""

from cvsap_ryu.workers.jobs import Job, Priority, Solvers

__all__ = ["Job", "Priority", "Solvers"]
