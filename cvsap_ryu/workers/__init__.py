"""Solving in other processes, on this machine or on a Dask cluster."""

from cvsap_ryu.workers.batch import solve_batch
from cvsap_ryu.workers.jobs import Job, Priority, Solvers
from cvsap_ryu.workers.pool import WorkerPool

__all__ = ["Job", "Priority", "Solvers", "WorkerPool", "solve_batch"]
