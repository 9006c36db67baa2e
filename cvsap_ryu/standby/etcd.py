"""The few calls that we make to etcd, through its JSON gateway, on whichever member answers."""

import json
import logging
import socket
import ssl
from base64 import b64decode, b64encode
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from http.client import HTTPConnection, HTTPException, HTTPResponse, HTTPSConnection
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import unquote, urlsplit

from cvsap_ryu.errors import InputError

LOG = logging.getLogger("cvsap")

DEFAULT_PORT = 2379
DEFAULT_PREFIX = "/cvsap/"
_PAGE = 200
_TOKEN_COMPLAINTS = ("invalid auth token", "revision of auth store is old")
_STRANGER_COMPLAINTS = ("user name", "permission denied")
_NO_GATEWAY = (
    "HTTP 404: this is not etcd 3.4 or later, or its JSON gateway is off; "
    "an etcd that is started with --config-file needs `enable-grpc-gateway: true` there"
)
_FULL = (
    "etcd is full (database space exceeded); with etcdctl, run `compact REVISION`, "
    "`defrag --cluster` and `alarm disarm`, and start etcd with --auto-compaction-retention=1"
)

Json = dict[str, Any]


class EtcdError(Exception):
    """The message is fit to show. A write that ends so may still have been made."""


class RefusalError(EtcdError):
    """A member has answered, and the others would say the same."""


class FullError(RefusalError):
    """etcd has reached its quota. It still answers reads and renews leases."""


@dataclass(frozen=True)
class Access:
    urls: Sequence[str]
    prefix: str = DEFAULT_PREFIX
    user: str | None = None
    password: str | None = field(default=None, repr=False)
    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None


class Pair(NamedTuple):
    key: str
    """Without the prefix."""
    value: bytes
    created: int
    modified: int
    lease: int


class _Member(NamedTuple):
    host: str
    port: int
    has_tls: bool

    def __str__(self) -> str:
        return f"{self.host}:{self.port}"


class Etcd:
    """Green threads may share one. A system thread needs its own."""

    def __init__(self, access: Access) -> None:
        self.access = access
        self._prefix = access.prefix.rstrip("/") + "/"
        self._members = [_member(url) for url in access.urls]
        self._login = _login(access)
        self._tls = _tls(access, self._members)
        self._token: str | None = None
        """Empty while etcd has its authentication off."""
        self._idle: dict[_Member, list[HTTPConnection]] = {each: [] for each in self._members}
        self._watching: socket.socket | None = None

    def key(self, name: str) -> Json:
        """A name that ends in a slash stands for all below it."""
        key = (self._prefix + name).encode()
        below = {"range_end": encoded(key[:-1] + b"0")} if key.endswith(b"/") else {}
        return {"key": encoded(key), **below}

    def pair(self, found: Json) -> Pair:
        numbers = (int(found.get(name, 0)) for name in ("create_revision", "mod_revision", "lease"))
        name = b64decode(found["key"]).decode(errors="replace").removeprefix(self._prefix)
        return Pair(name, b64decode(found.get("value", "")), *numbers)

    def read(self, name: str, timeout: float) -> tuple[list[Pair], int]:
        """The pairs as they were at one revision, and that revision."""
        question = self.key(name) | {"limit": _PAGE}
        pairs: list[Pair] = []
        while True:
            answer = self.call("kv/range", question, timeout)
            pairs += map(self.pair, answer.get("kvs", ()))
            revision = int(question.setdefault("revision", answer["header"]["revision"]))
            if not answer.get("more"):
                return pairs, revision
            question["key"] = encoded(b64decode(answer["kvs"][-1]["key"]) + b"\0")

    def count(self, name: str, timeout: float) -> int:
        answer = self.call("kv/range", self.key(name) | {"count_only": True}, timeout)
        return int(answer.get("count", 0))

    def call(self, path: str, body: Json, timeout: float) -> Json:
        """`timeout` is for each member. The call may be made on several, so it must bear that."""
        causes = []
        for member in list(self._members):
            try:
                return self._call_as_user(member, path, body, timeout)
            except RefusalError:
                raise
            except (OSError, HTTPException, EtcdError) as error:
                causes.append(f"{member}: {getattr(error, 'strerror', None) or error}")
                self._members.sort(key=member.__eq__)
        raise EtcdError(f"etcd does not answer ({'; '.join(sorted(causes))})")

    def watch(self, name: str, after: int) -> Iterator[list[tuple[Pair, bool]]]:
        """The pairs that each transaction changes, and whether they are deleted."""
        connection = self._connect(self._members[0], timeout=2)
        question = {"create_request": self.key(name) | {"start_revision": after + 1}}
        try:
            response = self._post(connection, "watch", question)
            self._watching = connection.sock
            connection.sock.settimeout(None)
            for line in response:
                news = _result(response, line)
                if news.get("canceled"):
                    raise EtcdError(f"etcd has ended the watch: {news.get('cancel_reason', '')}")
                events = news.get("events", ())
                changes = [(self.pair(each["kv"]), each.get("type") == "DELETE") for each in events]
                for _, together in groupby(changes, lambda change: change[0].modified):
                    yield list(together)
        except (OSError, HTTPException, AttributeError) as error:
            raise EtcdError(f"the watch on etcd broke off: {error}") from None
        finally:
            connection.close()

    def stop_watching(self) -> None:
        if self._watching:
            with suppress(OSError):
                self._watching.shutdown(socket.SHUT_RDWR)

    def close(self) -> None:
        for idle in self._idle.values():
            while idle:
                idle.pop().close()

    def _call_as_user(self, member: _Member, path: str, body: Json, timeout: float) -> Json:
        if self._token is not None:
            try:
                return self._exchange(member, path, body, timeout)
            except RefusalError as refusal:
                complaints = _TOKEN_COMPLAINTS if self._token else _STRANGER_COMPLAINTS
                if not any(complaint in str(refusal) for complaint in complaints):
                    raise
        if self._login:
            self._log_in(member, self._login)
        return self._exchange(member, path, body, timeout)

    def _log_in(self, member: _Member, login: Json) -> None:
        self._token = None
        try:
            # Checking a password is slow by design.
            self._token = self._exchange(member, "auth/authenticate", login, 3)["token"]
        except RefusalError as refusal:
            if "authentication is not enabled" not in str(refusal):
                raise
            self._token = ""
            LOG.warning(
                "etcd_password is set, but etcd's authentication is not enabled, so anybody may "
                "change the store; the password is used once you have run `etcdctl auth enable`"
            )

    def _exchange(self, member: _Member, path: str, body: Json, timeout: float) -> Json:
        idle = self._idle[member]
        is_reused = bool(idle)
        connection = idle.pop() if is_reused else self._connect(member, timeout)
        try:
            if connection.sock:
                connection.sock.settimeout(timeout)
            response = self._post(connection, path, body)
            text = response.read()
        except (OSError, HTTPException) as error:
            connection.close()
            if is_reused and isinstance(error, ConnectionError | ssl.SSLEOFError):
                return self._exchange(member, path, body, timeout)  # it has restarted since
            raise
        idle.append(connection)
        return _result(response, text)

    def _connect(self, member: _Member, timeout: float) -> HTTPConnection:
        if member.has_tls:
            return HTTPSConnection(member.host, member.port, timeout=timeout, context=self._tls)
        return HTTPConnection(member.host, member.port, timeout=timeout)

    def _post(self, connection: HTTPConnection, path: str, body: Json) -> HTTPResponse:
        # A member that is cut off from the others then says so, and does not keep us waiting.
        headers = {"Grpc-Metadata-Hasleader": "true"}
        if self._token:
            headers["Authorization"] = self._token
        connection.request("POST", f"/v3/{path}", json.dumps(body).encode(), headers)
        return connection.getresponse()


def encoded(value: bytes) -> str:
    return b64encode(value).decode()


def _result(response: HTTPResponse, text: bytes) -> Json:
    try:
        answer = json.loads(text)
    except ValueError:
        answer = None
    if not isinstance(answer, dict):
        if response.status == 404:
            raise EtcdError(_NO_GATEWAY)
        raise EtcdError(f"HTTP {response.status}: {text[:200].decode(errors='replace').strip()}")
    if response.status == 200 and "error" not in answer:
        result = answer.get("result", answer)
        if not isinstance(result, dict) or "header" not in result:
            raise EtcdError("what answers there is not etcd 3.4 or later")
        return result
    problem = answer["error"] if isinstance(answer.get("error"), dict) else answer
    cause = str(problem.get("message") or problem.get("error")).removeprefix("etcdserver: ")
    status = problem.get("http_code", response.status)
    if "database space exceeded" in cause:
        raise FullError(_FULL)
    is_final = 400 <= status < 500 and status != 408
    if is_final or any(complaint in cause for complaint in _TOKEN_COMPLAINTS):
        raise RefusalError(f"etcd refuses: {cause}")
    raise EtcdError(cause)


def _member(url: str) -> _Member:
    try:
        parts = urlsplit(url if "://" in url else f"http://{url}")
        if parts.scheme in ("http", "https") and parts.hostname and not parts.path.strip("/"):
            return _Member(parts.hostname, parts.port or DEFAULT_PORT, parts.scheme == "https")
    except ValueError:
        pass
    raise InputError(f"etcd: {url.rpartition('@')[2]!r} must look like http://10.0.0.1:2379")


def _login(access: Access) -> Json | None:
    user, password = access.user, access.password
    for parts in (urlsplit(url if "://" in url else f"//{url}") for url in access.urls):
        user = user or (parts.username and unquote(parts.username))
        password = password or (parts.password and unquote(parts.password))
    if bool(user) != bool(password):
        raise InputError("etcd_user and etcd_password go together")
    return {"name": user, "password": password} if user else None


def _tls(access: Access, members: list[_Member]) -> ssl.SSLContext | None:
    files = [each for each in (access.ca_file, access.cert_file, access.key_file) if each]
    if files and not all(member.has_tls for member in members):
        raise InputError("etcd: with certificates, every URL must start with https://")
    if not any(member.has_tls for member in members):
        return None
    if access.key_file and not access.cert_file:
        raise InputError("etcd_key_file needs etcd_cert_file")
    try:
        context = ssl.create_default_context(cafile=access.ca_file)
        if access.cert_file:
            context.load_cert_chain(access.cert_file, access.key_file, password="")
    except OSError as error:
        names = ", ".join(map(str, files))
        raise InputError(f"etcd: cannot use the certificates ({names}): {error}") from None
    return context
