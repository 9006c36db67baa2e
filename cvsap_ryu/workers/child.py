"""A child process with a channel to its parent: both ends of that arrangement."""

import contextlib
import ctypes
import os
import signal
import socket
import sys
import threading
import time

from cvsap_ryu.workers.channel import Channel

_PR_SET_PDEATHSIG = 1
_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"), "1"
)
# The child takes its parent's import path, so that no file in the working folder stands in for
# a module.
_PROGRAM = (
    "import os, sys; sys.path[:] = os.environ['CVSAP_IMPORT_PATH'].split(os.pathsep); "
    "from {module} import main; main()"
)


class Child:
    """Runs `main()` of a module. It lives no longer than the system thread that started it."""

    def __init__(self, module: str, *arguments: str, niceness: int = 0) -> None:
        ours, theirs = socket.socketpair()
        with theirs:
            try:
                self.pid = os.posix_spawn(
                    sys.executable,
                    [sys.executable, "-c", _PROGRAM.format(module=module), *arguments],
                    {**os.environ, **_ONE_THREAD, "CVSAP_IMPORT_PATH": os.pathsep.join(sys.path)},
                    # Stray output must not land in the parent's, which may be JSON.
                    file_actions=[
                        (os.POSIX_SPAWN_DUP2, theirs.fileno(), 0),
                        (os.POSIX_SPAWN_DUP2, 2, 1),
                    ],
                    # Out of the terminal's reach. A session of its own would void the niceness,
                    # which Linux weighs within a session.
                    setpgroup=0,
                )
            except OSError:
                ours.close()
                raise
        self.channel = Channel(ours)
        self._fate = "was killed"
        self._right_to_reap = threading.Lock()
        if niceness:
            with contextlib.suppress(OSError):
                os.setpriority(os.PRIO_PROCESS, self.pid, os.nice(0) + niceness)

    @property
    def killed(self) -> bool:
        return self._right_to_reap.locked()

    def kill(self) -> None:
        """End the process and reap it. Any thread may call this, any number of times."""
        if not self._right_to_reap.acquire(blocking=False):
            return
        with contextlib.suppress(ProcessLookupError, ChildProcessError):
            os.kill(self.pid, signal.SIGKILL)
            while not (waited := os.waitpid(self.pid, os.WNOHANG))[0]:
                time.sleep(0.002)
            code = os.waitstatus_to_exitcode(waited[1])
            self._fate = f"got signal {-code}" if code < 0 else f"exited with status {code}"

    def close(self) -> str:
        """Kill the process and say how it ended. Only for the thread that reads the channel."""
        self.kill()
        self.channel.close()
        return self._fate


def channel_to_parent() -> Channel:
    """The first call in a child's `main()`."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTTOU, signal.SIG_IGN)
    if sys.platform == "linux":
        # The kernel ends us even while SCIP holds the interpreter.
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    connection = socket.socket(fileno=os.dup(0))
    with open(os.devnull) as nothing:
        os.dup2(nothing.fileno(), 0)
    return Channel(connection)
