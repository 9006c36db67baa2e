"""Keeping a sender or a collector going while its user is busy with something else."""

import threading
import weakref
from collections.abc import Callable

INTERVAL = 0.005


class Background:
    """Calls a method every few milliseconds, unless the user's own thread holds `lock`.

    It refers to the method's object weakly, so one that is never closed is still collected.
    """

    def __init__(self, method: Callable[[], None]) -> None:
        self.lock = threading.Lock()
        self._method = weakref.WeakMethod(method)
        self._stopped = threading.Event()
        self._thread = threading.Thread(target=self._run, name="cvsap-vectors", daemon=True)

    def start(self) -> None:
        if self._thread.ident is None:
            self._thread.start()

    def stop(self) -> None:
        self._stopped.set()
        if self._thread.is_alive():
            self._thread.join()

    def _run(self) -> None:
        while not self._stopped.wait(INTERVAL) and (method := self._method()):
            if self.lock.acquire(blocking=False):
                try:
                    method()
                finally:
                    self.lock.release()
            del method
