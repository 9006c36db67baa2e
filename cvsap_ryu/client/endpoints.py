"""The controllers that a client knows, and getting a call to the one that leads."""

import ipaddress
import time
from collections.abc import Iterable
from typing import Any

import httpx

from cvsap_ryu.client.errors import UnreachableError
from cvsap_ryu.errors import InputError

DEFAULT_URL = "http://127.0.0.1:8080"
API = "/cvsap/v1"
ELECTION_SECONDS = 10.0
"""With several controllers, a call is tried for this long while none leads."""
FIRST_ANSWER_SECONDS = 6.0
"""A controller that is frozen accepts the call, and never answers."""
PAUSE_SECONDS = 0.05
MOST_REDIRECTS = 5


class Endpoints:
    def __init__(self, urls: str | Iterable[str], token: str | None, timeout: float) -> None:
        given = urls.split(",") if isinstance(urls, str) else urls
        self._given = [_base(url.strip()) for url in given if url.strip()]
        if not self._given:
            raise InputError(f"the URL {urls!r} must look like {DEFAULT_URL}")
        self.url = self._given[0]
        """The one that answered last."""
        self._headers = {"Authorization": f"Bearer {token}"} if token else None
        self._timeout = timeout
        self._clients: dict[bool, httpx.Client] = {}
        self._client(self.url)

    @property
    def are_several(self) -> bool:
        return len(self._given) > 1

    @property
    def may_repeat(self) -> bool:
        return self.are_several or self.url != self._given[0]

    def close(self) -> None:
        for client in self._clients.values():
            client.close()

    def send(
        self, method: str, path: str, *, stream: bool = False, **options: Any
    ) -> tuple[httpx.Response, bool]:
        """The answer, and whether an earlier try may have had its effect already."""
        start, url, tries, redirects = time.monotonic(), self.url, 0, 0
        timeout = min(self._timeout, FIRST_ANSWER_SECONDS) if self.are_several else self._timeout
        may_have_worked, refusal = False, None
        while True:
            client, failure = self._client(url), None
            call = client.build_request(
                method, f"{url}{API}/{path}", **{"timeout": timeout, **options}
            )
            try:
                response = client.send(call, stream=stream)
                if response.status_code in (307, 503):
                    response.read()
            except httpx.RequestError as error:
                failure = f"no controller answers at {url}: {error}"
                may_have_worked |= not isinstance(error, httpx.ConnectError)
                if isinstance(error, httpx.TimeoutException):
                    start, timeout = start + timeout * (not tries), min(2 * timeout, self._timeout)
            else:
                if redirects < MOST_REDIRECTS and (leader := _leader(url, response)):
                    url, redirects = leader, redirects + 1
                    continue
                if response.status_code not in (307, 503):
                    self.url = url
                    return response, may_have_worked
                refusal, may_have_worked = response, True
            tries, redirects = tries + 1, 0
            is_late = time.monotonic() - start >= min(self._timeout, ELECTION_SECONDS)
            if is_late if self.are_several else (tries > 1 or not self.may_repeat):
                self.url = self._after(self.url)
                if refusal is not None:
                    return refusal, may_have_worked
                raise UnreachableError(failure)
            url = self._after(self.url, tries)
            time.sleep(PAUSE_SECONDS)

    def _after(self, url: str, steps: int = 1) -> str:
        at = self._given.index(url) if url in self._given else -1
        return self._given[(at + steps) % len(self._given)]

    def _client(self, url: str) -> httpx.Client:
        # A proxy's loopback is not ours, and it must not see the token.
        is_local = _is_loopback(httpx.URL(url).host)
        if is_local not in self._clients:
            self._clients[is_local] = httpx.Client(headers=self._headers, trust_env=not is_local)
        return self._clients[is_local]


def _leader(url: str, response: httpx.Response) -> str | None:
    """Where a standby points. The token never goes from HTTPS to plain HTTP."""
    leader, api, _ = response.headers.get("Location", "").partition(API)
    schemes = ("https://",) if url.startswith("https:") else ("http://", "https://")
    if response.status_code != 307 or not api or not leader.startswith(schemes):
        return None
    try:
        return _base(leader)
    except InputError:
        return None


def _base(url: str) -> str:
    try:
        parsed = httpx.URL(url if "://" in url else f"http://{url}")
    except httpx.InvalidURL as error:
        raise InputError(f"the URL {url!r} is malformed: {error}") from None
    if parsed.scheme not in ("http", "https") or not parsed.host or (parsed.port or 0) > 65535:
        raise InputError(f"the URL {url!r} must look like {DEFAULT_URL}")
    return str(parsed.copy_with(userinfo=b"")).rstrip("/")


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
