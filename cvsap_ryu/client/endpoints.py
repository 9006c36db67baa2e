"""The controllers that a client knows, and getting a call to the one that leads."""

import ipaddress
import math
import time
from collections.abc import Iterable
from typing import Any

import httpx

from cvsap_ryu.client.errors import UnreachableError
from cvsap_ryu.errors import InputError

DEFAULT_URL = "http://127.0.0.1:8080"
API = "/cvsap/v1"
ELECTION_SECONDS = 10.0
"""A call is repeated for this long after its first failure, while the lead changes hands."""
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
        self._has_standbys = len(self._given) > 1
        self._clients: dict[bool, httpx.Client] = {}
        self._client(self.url)

    def close(self) -> None:
        for client in self._clients.values():
            client.close()

    def send(
        self, method: str, path: str, *, stream: bool = False, **options: Any
    ) -> tuple[httpx.Response, bool]:
        """The answer, and whether an earlier try may have had its effect already.

        The call must be safe to repeat.
        """
        url, tries, redirects, deadline = self.url, 0, 0, math.inf
        timeout = self._timeout if len(self._given) == 1 else FIRST_ANSWER_SECONDS
        may_have_worked, is_proxied, refusal, failure = False, False, None, ""
        while True:
            client, timeout = self._client(url), min(timeout, self._timeout)
            call = client.build_request(
                method, f"{url}{API}/{path}", **{"timeout": timeout, **options}
            )
            try:
                response = client.send(call, stream=stream)
                if not response.is_success:
                    response.read()
            except httpx.RequestError as error:
                failure = f"no controller answers at {url}: {error}"
                may_have_worked |= not isinstance(error, httpx.ConnectError | httpx.ConnectTimeout)
                if isinstance(error, httpx.TimeoutException):
                    timeout *= 2
            else:
                if redirects < MOST_REDIRECTS and (leader := _leader(url, response)):
                    url, redirects, self._has_standbys = leader, redirects + 1, True
                    continue
                if response.status_code not in (307, 503) and not _is_proxy_failure(response):
                    self.url = url
                    return response, may_have_worked
                may_have_worked |= response.status_code != 307
                is_proxied |= _is_proxy_failure(response)
                if refusal is None or problem_detail(response) or not problem_detail(refusal):
                    refusal = response
            tries, redirects = tries + 1, 0
            deadline = min(deadline, time.monotonic() + min(self._timeout, ELECTION_SECONDS))
            # One proxy may stand for several controllers.
            may_recover = self._has_standbys or is_proxied
            if not may_recover or (tries >= len(self._given) and time.monotonic() >= deadline):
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


def problem_detail(response: httpx.Response) -> str | None:
    """The cause that a controller gives with each refusal. A proxy's error page has none."""
    try:
        return str(response.json()["detail"])
    except (ValueError, LookupError, TypeError):
        return None


def _is_proxy_failure(response: httpx.Response) -> bool:
    """Proxies differ in the status that stands for a lost server, and some make up their own."""
    if response.status_code in (500, 503):
        return not problem_detail(response)
    return response.is_server_error or response.status_code == 408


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
