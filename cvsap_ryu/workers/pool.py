"""The pool of solver workers."""

from collections.abc import Callable

from cvsap_ryu.errors import InputError
from cvsap_ryu.workers.cluster import dask_is_installed
from cvsap_ryu.workers.drivers import ClusterDriver, Driver, LocalDriver
from cvsap_ryu.workers.job_queue import JobQueue, Lane
from cvsap_ryu.workers.jobs import Job, Solvers


class WorkerPool(Solvers):
    """One warm process for quick jobs, and `workers` of them, or a Dask cluster, for the rest.

    A spare process starts when long jobs first hold up others.
    `spawn` starts a background thread, green or real, for each process.
    """

    def __init__(
        self,
        spawn: Callable[[Callable[[], None]], object],
        *,
        workers: int = 1,
        dask_scheduler: str | None = None,
    ) -> None:
        if workers < 1:
            raise InputError(f"workers: at least 1 is needed, not {workers}")
        self._jobs = JobQueue(workers)
        self._quick = LocalDriver(self._jobs, Lane.QUICK)
        self._drivers: list[Driver] = [self._quick]
        self._drivers += [LocalDriver(self._jobs, Lane.LOCAL) for _ in range(workers)]
        self._drivers.append(LocalDriver(self._jobs, Lane.SPARE))
        if dask_scheduler and dask_is_installed():
            self._drivers.append(ClusterDriver(self._jobs, dask_scheduler))
        for driver in self._drivers:
            spawn(driver.run)

    @property
    def ready(self) -> bool:
        """Whether the quick worker is warm. Jobs may be submitted before that."""
        return self._quick.warm and not self._jobs.closed

    def submit(self, job: Job) -> None:
        self._jobs.submit(job)

    def cancel(self, job: Job) -> None:
        self._jobs.cancel(job)

    def cancel_all(self) -> None:
        self._jobs.cancel_all()

    def waiting(self) -> int:
        return self._jobs.waiting()

    def close(self) -> None:
        """Cancel every job and end the processes. The threads then end by themselves."""
        self._jobs.close()
        for driver in self._drivers:
            driver.kill_child()
