"""A clock that tests turn by hand."""

import heapq
import itertools


class SimClock:
    def __init__(self):
        self.time = 0.0
        self.after_each = lambda: None
        self._events = []
        self._order = itertools.count()

    def now(self):
        return self.time

    def later(self, delay, action):
        heapq.heappush(self._events, (self.time + delay, next(self._order), action))

    def wait_until(self, condition, timeout):
        deadline = self.time + timeout
        for _ in range(1_000_000):
            if condition():
                return True
            if not self._events or self._events[0][0] > deadline:
                self.time = deadline
                return condition()
            self.time, _, action = heapq.heappop(self._events)
            action()
            self.after_each()
        raise AssertionError("time stands still: something schedules itself for ever")

    def run(self, seconds):
        self.wait_until(lambda: False, seconds)


class Lifetime:
    """One process's view of the clock: what it scheduled dies with it."""

    def __init__(self, clock):
        self.is_alive = True
        self.now, self.wait_until = clock.now, clock.wait_until
        self._clock = clock

    def later(self, delay, action):
        self._clock.later(delay, lambda: self.is_alive and action())
