"""The real solver, in this process, taking simulated time."""

from cvsap_ryu.problem import JointInstance, Result
from cvsap_ryu.solver import solve
from cvsap_ryu.solver.baselines import compare

QUICK_SECONDS, EXACT_SECONDS = 0.01, 0.1


class FakeSolvers:
    """Two lanes, as in the real pool, so that solves overlap and their instances go stale."""

    def __init__(self, clock):
        self.queued = []
        self.running = {}
        self.started = []
        self.crashes = False
        self.gives_up_on_joint_instances = False
        self.first_tree = lambda instance: solve(instance, workers=1)
        self._clock = clock

    def submit(self, job):
        self.queued.append(job)
        self._clock.later(0, self._dispatch)

    def cancel(self, job):
        if job in self.queued:
            self.queued.remove(job)
        if self.running.get(job.quick) is job:
            del self.running[job.quick]
            self._clock.later(0, self._dispatch)

    def waiting(self):
        return len(self.queued)

    def _dispatch(self):
        for job in sorted(self.queued, key=lambda each: each.priority):
            if job.quick not in self.running and job in self.queued:
                self.queued.remove(job)
                if (instance := job.prepare()) is not None:
                    self.running[job.quick] = job
                    self.started.append(job)
                    delay = QUICK_SECONDS if job.quick else EXACT_SECONDS
                    self._clock.later(delay, lambda j=job, i=instance: self._finish(j, i))

    def _finish(self, job, instance):
        if self.running.get(job.quick) is not job:
            return
        del self.running[job.quick]
        is_joint = isinstance(instance, JointInstance)
        if self.crashes or (is_joint and self.gives_up_on_joint_instances):
            result = Result("unknown", reason="the solver crashed")
        elif is_joint:
            result = solve(instance, time_limit=job.time_limit + 10, workers=1)
        else:
            result = self.first_tree(instance) if job.quick else solve(instance, workers=1)
        if job.on_comparison:
            job.on_comparison([each.to_dict() for each in compare(instance, result)])
        job.on_done(result)
        self._dispatch()
