"""The real solver, in this process, taking simulated time."""

from cvsap_ryu.problem.numbered import Solution
from cvsap_ryu.problem.numbering import instance_of, result_of
from cvsap_ryu.solver.baselines import compare
from cvsap_ryu.solver.supervisor import solve_problem

QUICK_SECONDS, EXACT_SECONDS = 0.01, 0.1


class FakeSolvers:
    """Two lanes, as in the real pool, so that solves overlap and their problems go stale."""

    def __init__(self, clock):
        self.queued = []
        self.running = {}
        self.started = []
        self.crashes = False
        self.gives_up_on_joint_instances = False
        self.first_tree = solve_problem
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
                if (problem := job.prepare()) is not None:
                    self.running[job.quick] = job
                    self.started.append(job)
                    delay = QUICK_SECONDS if job.quick else EXACT_SECONDS
                    self._clock.later(delay, lambda j=job, p=problem: self._finish(j, p))

    def _finish(self, job, problem):
        if self.running.get(job.quick) is not job:
            return
        del self.running[job.quick]
        is_joint = len(problem.requests) > 1 or problem.make_room
        if self.crashes or (is_joint and self.gives_up_on_joint_instances):
            solution = Solution("unknown", reason="the solver crashed")
        elif is_joint:
            solution = solve_problem(problem, time_limit=job.time_limit + 10)
        else:
            solution = (self.first_tree if job.quick else solve_problem)(problem)
        if job.on_comparison:
            instance = instance_of(problem)
            baselines = compare(instance, result_of(instance, problem, solution))
            job.on_comparison([each.to_dict() for each in baselines])
        job.on_done(solution)
        self._dispatch()
