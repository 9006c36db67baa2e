"""A standby ends the lease of a leader that has gone, where waiting for it would take long.

A mistake costs a change of leader, and nothing else.
"""

import logging
import socket
from contextlib import closing, suppress
from http.client import HTTPConnection, HTTPException, HTTPSConnection
from ssl import SSLCertVerificationError
from urllib.parse import urlsplit

from cvsap_ryu.clock import Clock, pause
from cvsap_ryu.standby.election import LEASE_SECONDS, revoke
from cvsap_ryu.standby.etcd import Etcd, EtcdError

LOG = logging.getLogger("cvsap")

POLL_SECONDS = 0.15
ANSWER_SECONDS = 0.25
IDLE_CONNECTION_SECONDS = 30.0
_PROXY_ERRORS = (502, 504)


class LeaderWatch:
    def __init__(self, clock: Clock, etcd: Etcd, lease: int, url: str | None) -> None:
        self.lease = lease
        self.has_revoked = False
        self._clock = clock
        self._etcd = etcd
        self._url = urlsplit(url or "")
        self._is_watching = True
        if url:
            clock.later(0, self._watch_port)
            clock.later(0, self._watch_lease)

    def stop(self) -> None:
        self._is_watching = False

    def _watch_port(self) -> None:
        """A port that was open and now refuses us shows that its process has gone."""
        was_open = False
        while self._is_watching:
            try:
                with socket.create_connection(self._address(), LEASE_SECONDS) as connection:
                    was_open = True
                    connection.settimeout(IDLE_CONNECTION_SECONDS)
                    connection.recv(1)
            except ConnectionRefusedError:
                if was_open:
                    self._revoke("the leader's process has gone")
            except (OSError, ValueError):
                pass
            pause(self._clock, 0.02 if was_open else 3 * POLL_SECONDS)

    def _watch_lease(self) -> None:
        """A new leader of etcd extends every lease beyond its grant, until that is renewed.

        Where one machine led both, nobody renews it. We then end it when it would have run out.
        """
        was_regular_at = self._clock.now()
        while self._is_watching:
            with suppress(EtcdError):
                lease = self._etcd.call("lease/timetolive", {"ID": self.lease}, ANSWER_SECONDS)
                granted = int(lease.get("grantedTTL", 0))
                left = was_regular_at + POLL_SECONDS + granted - self._clock.now()
                if not 0 < granted <= int(lease.get("TTL", 0)):
                    was_regular_at = self._clock.now()
                elif left < 3 * ANSWER_SECONDS:
                    due = self._clock.now() + left
                    if not self._answers(max(left, ANSWER_SECONDS)):
                        pause(self._clock, due - self._clock.now())
                        self._revoke("the leader has gone together with etcd's own")
            pause(self._clock, POLL_SECONDS)

    def _revoke(self, cause: str) -> None:
        if self._is_watching:
            LOG.info("%s", cause)
        while self._is_watching and not revoke(self._etcd, self.lease, ANSWER_SECONDS):
            pause(self._clock, POLL_SECONDS)
        self.has_revoked, self._is_watching = True, False

    def _answers(self, timeout: float) -> bool:
        kind = HTTPSConnection if self._url.scheme == "https" else HTTPConnection
        try:
            with closing(kind(*self._address(), timeout=timeout)) as connection:
                connection.request("HEAD", f"{self._url.path}/cvsap/v1/health")
                return connection.getresponse().status not in _PROXY_ERRORS
        except SSLCertVerificationError:
            return True
        except (OSError, HTTPException, ValueError):
            return False

    def _address(self) -> tuple[str, int]:
        url = self._url
        return url.hostname or "", url.port or (443 if url.scheme == "https" else 80)
