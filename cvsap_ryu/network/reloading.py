"""Follows the network file as the operator edits it.

A bad file stops the start. Later, a file that is bad, missing, empty or half written leaves the
last good one in force. The first half of a YAML file is often valid, so a file that has lost its
end is held back until nobody seems to be writing it.
"""

import fcntl
import logging
import os
import signal
import stat
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from cvsap_ryu.clock import Clock
from cvsap_ryu.errors import InputError
from cvsap_ryu.network.network_file import MAX_MEGABYTES, NetworkFile, parse_network_file
from cvsap_ryu.network.topology import Topology
from cvsap_ryu.network.unmatched import UnmatchedEntries
from cvsap_ryu.textfile import read_text

LOG = logging.getLogger("cvsap")

POLL_INTERVAL = 0.25
SHORTENED_FILE_WAIT = 5.0
# While switches connect and links are found, most entries match nothing yet.
UNMATCHED_WAIT = 3.0
_PAUSE = 0.001


class _Stamp(NamedTuple):
    inode: int
    modified: int
    size: int


class WatchedNetworkFile:
    """`error` says why the file on disk is not the one in force."""

    def __init__(self, clock: Clock, path: Path | None, topology: Topology | None) -> None:
        self.error: str | None = None
        self.current = NetworkFile()
        self._clock, self._path = clock, path
        self.compare_with(topology)
        self._logged: list[str] = []
        self._seen_at = self._unmatched_since = clock.now()
        if path:
            self._judged = self._seen = self._good = _stamp(path)
            self._text = read_text(path, MAX_MEGABYTES)
            self._good_texts = {hash(self._text)}
            network = parse_network_file(self._text, str(path))
            self.current = network or self.current
            LOG.info("network file: %s (%s)", path, _summary(network) if network else "empty")

    @property
    def unmatched(self) -> list[str]:
        """A sentence for each entry that matches nothing in the network."""
        return self._unmatched.sentences if self._unmatched else []

    def compare_with(self, topology: Topology | None) -> None:
        """A standby has none."""
        self._unmatched = UnmatchedEntries(topology) if topology else None

    def follow(self, on_change: Callable[[NetworkFile], None]) -> None:
        def poll(path: Path) -> None:
            try:
                if self._has_reloaded(path):
                    on_change(self.current)
                self._log_unmatched()
            finally:
                self._clock.later(POLL_INTERVAL, lambda: poll(path))

        if path := self._path:
            self._clock.later(POLL_INTERVAL, lambda: poll(path))

    def _has_reloaded(self, path: Path) -> bool:
        before, self._seen = self._seen, _stamp(path)
        if self._seen != before:
            self._seen_at = self._clock.now()
        if self._seen != before or self._seen == self._judged:
            return False
        try:
            network = self._read(path)
        except InputError as error:
            self._judged, self.error = self._seen, str(error)
            LOG.error("the network file is not reloaded, and the last good one holds: %s", error)
            return False
        if network is None:
            return False
        self._judged = self._good = self._seen
        self.error = None
        if self._is_current(network):
            return False
        LOG.info("the network file is reloaded (%s)", _summary(network))
        self.current = network
        return True

    def _read(self, path: Path) -> NetworkFile | None:
        """None if it is too early to tell."""
        if self._seen is None:
            raise InputError(f"{path}: no such file")
        text = read_text(path, MAX_MEGABYTES)
        if text == self._text:
            return self.current
        was_renamed = self._good is not None and self._good.inode != self._seen.inode
        if text.strip() and hash(text) not in self._good_texts:
            if _stops_within_a_line(text, self._text):
                raise InputError(
                    f"{path}: it stops in the middle of a line, so it seems half written; "
                    "if it is whole, end it with a line break"
                )
            if _has_lost_its_end(text, self._text) and not self._is_at_rest(path, was_renamed):
                self.error = f"{path}: it has lost its end, and may still be half written"
                return None
        network = parse_network_file(text, str(path), self._pause)
        if network is None:
            raise InputError(f"{path}: it is empty; to drop every entry, write `version: 1`")
        if _stamp(path) != self._seen:
            return None
        self._text = text
        self._good_texts.add(hash(text))
        return network

    def _is_at_rest(self, path: Path, was_renamed: bool) -> bool:
        has_waited = self._clock.now() - self._seen_at >= SHORTENED_FILE_WAIT
        return (was_renamed or has_waited) and not _is_open_for_writing(path)

    def _is_current(self, network: NetworkFile) -> bool:
        fields = NetworkFile.model_fields
        return all(getattr(network, name) == getattr(self.current, name) for name in fields)

    def _pause(self) -> None:
        self._clock.wait_until(lambda: False, _PAUSE)

    def _log_unmatched(self) -> None:
        before = self.unmatched
        if self._unmatched:
            self._unmatched.update(self.current)
        if self.unmatched != before:
            self._unmatched_since = self._clock.now()
        elif self._clock.now() - self._unmatched_since >= UNMATCHED_WAIT:
            for sentence in self.unmatched:
                if sentence not in self._logged:
                    LOG.warning("an entry of the network file matches nothing: %s", sentence)
            self._logged = self.unmatched


def _summary(network: NetworkFile) -> str:
    return ", ".join(f"{name}: {count}" for name, count in network.counts.items())


def _stamp(path: Path) -> _Stamp | None:
    try:
        status = path.stat()
    except OSError:
        return None
    # Opening a pipe would wait for a writer.
    is_file = stat.S_ISREG(status.st_mode)
    return _Stamp(status.st_ino, status.st_mtime_ns, status.st_size) if is_file else None


def _last_line(text: str) -> str:
    return text.rpartition("\n")[2]


def _has_lost_its_end(text: str, good: str) -> bool:
    text, good = text.rstrip(), good.rstrip()
    return text.count("\n") < good.count("\n") and _last_line(text) != _last_line(good)


def _stops_within_a_line(text: str, good: str) -> bool:
    """`capacity_mbps: 1` is valid, but here it is the start of `capacity_mbps: 100`."""
    last, whole = _last_line(text), f"\n{good}\n"
    is_cut = bool(last.strip()) and f"\n{last}" in whole and f"\n{last}\n" not in whole
    return is_cut and text.count("\n") < good.count("\n")


def _is_open_for_writing(path: Path) -> bool:
    """Linux denies a read lease on such a file. It answers only root and the file's owner."""
    try:
        descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
        try:
            # A writer that comes during the lease raises a signal. This one is ignored.
            fcntl.fcntl(descriptor, fcntl.F_SETSIG, signal.SIGURG)
            fcntl.fcntl(descriptor, fcntl.F_SETLEASE, fcntl.F_RDLCK)
        finally:
            os.close(descriptor)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False
