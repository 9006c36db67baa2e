"""Follows the network file as the operator edits it."""

import logging
from collections.abc import Callable
from pathlib import Path

from cvsap_ryu.clock import Clock, every
from cvsap_ryu.errors import InputError
from cvsap_ryu.network.network_file import NetworkFile, load_network_file

LOG = logging.getLogger("cvsap")

POLL_INTERVAL = 0.25

_Stamp = tuple[int, int, int] | None


class WatchedNetworkFile:
    """A bad file stops the start. Later, it leaves the last good one in force."""

    def __init__(self, clock: Clock, path: Path | None) -> None:
        self.on_change: Callable[[NetworkFile], None] = lambda network: None
        self.error: str | None = None
        self.current = NetworkFile()
        if path:
            self._path = path
            self._loaded = self._seen = self._stamp()
            self.current = load_network_file(path)
            every(clock, POLL_INTERVAL, self._poll)

    def _stamp(self) -> _Stamp:
        try:
            status = self._path.stat()
        except OSError:
            return None
        return status.st_ino, status.st_mtime_ns, status.st_size

    def _poll(self) -> None:
        before, self._seen = self._seen, self._stamp()
        # A file that changed since the last look may still be half written.
        if self._seen != before or self._seen == self._loaded:
            return
        self._loaded = self._seen
        try:
            network = load_network_file(self._path)
        except InputError as error:
            self.error = str(error)
            LOG.error("the network file is not reloaded: %s", error)
            return
        self.error = None
        if network.model_dump() != self.current.model_dump():
            LOG.info("the network file is reloaded")
            self.current = network
            self.on_change(network)
