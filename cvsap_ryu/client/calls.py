"""The calls to a controller."""

import secrets
import time
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from contextlib import closing
from typing import Any, cast
from urllib.parse import quote

import httpx

from cvsap_ryu.client.documents import (
    Batch,
    Draining,
    Event,
    Health,
    Plan,
    Rebalancing,
    Request,
    Topology,
    is_active,
    is_leaving,
)
from cvsap_ryu.client.endpoints import API, DEFAULT_URL, Endpoints, problem_detail
from cvsap_ryu.client.errors import RefusedError, UnreachableError, WaitError
from cvsap_ryu.client.event_stream import read_events
from cvsap_ryu.errors import InputError

POLL_INTERVAL = 0.05
LISTEN_AGAIN_SECONDS = 5.0
PAGE_SIZE = 500
DRAIN_CALL_SECONDS = 4.0


class Client:
    """`timeout` is the longest wait for an answer, a plan's solve aside.

    For a controller with standbys, `url` is a list, or has commas. A call then goes to whichever
    leads, and is repeated while the lead changes hands.
    """

    def __init__(
        self,
        url: str | Iterable[str] = DEFAULT_URL,
        token: str | None = None,
        timeout: float = 30.0,
    ) -> None:
        _check_header("the token", token)
        self._timeout = timeout
        self._endpoints = Endpoints(url, token, timeout)

    @property
    def url(self) -> str:
        """Of the controller that answered last."""
        return self._endpoints.url

    def __enter__(self) -> "Client":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._endpoints.close()

    def health(self) -> Health:
        return cast(Health, self._call("GET", "health"))

    def topology(self) -> Topology:
        return cast(Topology, self._call("GET", "topology"))

    def forget_down(self) -> None:
        """Take the switches, links and hosts that are down off the map."""
        self._call("DELETE", "topology", "down")

    def drain(
        self,
        switch: int | str,
        other: int | str | None = None,
        *,
        port: int | None = None,
        wait: float = 0,
    ) -> Draining:
        """Move all traffic off a switch, or off its links to `other`, or the one at its `port`.

        It waits up to `wait` seconds, until all that can leave has left. See `empty` in the answer.
        """
        deadline, part = time.monotonic() + wait, _part(switch, other, port)
        while True:  # in short calls, so that a frozen leader is noticed
            left = max(0, min(deadline - time.monotonic(), DRAIN_CALL_SECONDS, self._timeout / 2))
            answer = cast(Draining, self._call("POST", "drains", json={**part, "wait": left}))
            if not any(map(is_leaving, answer["drains"])) or time.monotonic() >= deadline:
                return answer

    def restore(
        self, switch: int | str, other: int | str | None = None, *, port: int | None = None
    ) -> None:
        """End a `drain`."""
        # In a query, a number could be mistaken for a name.
        one, two = (f"{end:016x}" if isinstance(end, int) else end for end in (switch, other))
        self._call("DELETE", "drains", params=_part(one, two, port))

    def create(self, body: Mapping[str, Any], idempotency_key: str | None = None) -> Request:
        """Submit a request. It comes back before it is solved: see `wait`."""
        return cast(Request, self._submit("requests", dict(body), idempotency_key))

    def create_batch(
        self,
        bodies: Iterable[Mapping[str, Any]],
        disjoint: str | None = None,
        idempotency_key: str | None = None,
    ) -> Batch:
        """Submit requests that are admitted all or none: see `wait_batch`.

        With `disjoint`, which is "links" or "switches", two of them make a live-live pair.
        """
        body = {"requests": [dict(each) for each in bodies], "disjoint": disjoint}
        return cast(Batch, self._submit("batches", body, idempotency_key))

    def batch(self, batch_id: str) -> Batch:
        return cast(Batch, self._call("GET", "batches", batch_id))

    def delete_batch(self, batch_id: str) -> None:
        self._call("DELETE", "batches", batch_id)

    def plan(self, body: Mapping[str, Any], compare: bool = False) -> Plan:
        """Solve a request, and install and reserve nothing."""
        params = {"compare": "true"} if compare else None
        # The controller holds the solve to its own time limit.
        timeout = httpx.Timeout(self._timeout, read=None)
        answer = self._call("POST", "plans", json=dict(body), params=params, timeout=timeout)
        return cast(Plan, answer)

    def rebalance(self, dry_run: bool = False) -> Rebalancing:
        """Even the load out over equally cheap trees. It returns once they have moved."""
        params = {"dry_run": "true"} if dry_run else None
        timeout = httpx.Timeout(self._timeout, read=None)
        return cast(Rebalancing, self._call("POST", "rebalance", params=params, timeout=timeout))

    def requests(self, **filters: str | None) -> Iterator[Request]:
        """Every request with the given `name`, `state`, `mode`, `root` and `group`."""
        params = {name: value for name, value in filters.items() if value is not None}
        while True:
            page = self._call("GET", "requests", params={**params, "limit": PAGE_SIZE})
            yield from page["requests"]
            if page.get("next") is None:
                return
            params["after"] = page["next"]

    def request(self, request_id: str) -> Request:
        return cast(Request, self._call("GET", "requests", request_id))

    def instance(self, request_id: str) -> dict[str, Any]:
        """The request as an instance file for `cvsap solve`."""
        return cast(dict[str, Any], self._call("GET", "requests", request_id, "instance"))

    def change(self, request_id: str, fields: Mapping[str, Any]) -> Request:
        """Change a request in place, and return it once that holds. None restores a default.

        If the change does not fit, this raises RefusedError with 409, and nothing has changed.
        """
        return cast(Request, self._call("PATCH", "requests", request_id, json=dict(fields)))

    def join(self, request_id: str, host: str) -> Request:
        return cast(Request, self._call("PUT", "requests", request_id, "terminals", host))

    def leave(self, request_id: str, host: str) -> Request:
        left = self._call("DELETE", "requests", request_id, "terminals", host)
        return cast(Request, left or self.request(request_id))

    def delete(self, request_id: str) -> None:
        self._call("DELETE", "requests", request_id)

    def wait(
        self, request_id: str, until: Callable[[Request], bool] = is_active, timeout: float = 30.0
    ) -> Request:
        """The request, once `until` holds. Raises WaitError if it fails or time runs out first."""
        return self._wait(request_id, until, time.monotonic() + timeout, timeout)

    def wait_batch(
        self, batch_id: str, until: Callable[[Request], bool] = is_active, timeout: float = 30.0
    ) -> Batch:
        """The batch, once `until` holds for all its requests at once. Raises as `wait` does."""
        deadline = time.monotonic() + timeout
        while True:
            batch = self.batch(batch_id)
            late = next((each for each in batch["requests"] if not until(each)), None)
            if late is None:
                return batch
            self._wait(late["id"], until, deadline, timeout)

    def watch(self, request_id: str) -> Iterator[Request]:
        """The request now, and after each change. Its deletion raises RefusedError with 404."""
        last = None
        with closing(self._follow(request_id)) as versions:
            for request in versions:
                if request != last:
                    yield (last := request)

    def events(self, kinds: Iterable[str] = ("request",)) -> Iterator[Event]:
        """Changes from the first `next` on. Raises UnreachableError if the stream breaks off."""
        with closing(
            self._listen(kinds=kinds if isinstance(kinds, str) else ",".join(kinds))
        ) as stream:
            yield from filter(None, stream)

    def _submit(self, route: str, body: dict[str, Any], idempotency_key: str | None) -> Any:
        _check_header("the idempotency key", idempotency_key)
        headers = {"Idempotency-Key": idempotency_key or secrets.token_hex(16)}
        return self._call("POST", route, json=body, headers=headers)

    def _wait(
        self, request_id: str, until: Callable[[Request], bool], deadline: float, timeout: float
    ) -> Request:
        with closing(self._follow(request_id)) as versions:
            while not until(request := next(versions)):
                state = request["state"] + (f": {request['reason']}" if request["reason"] else "")
                if request["state"] == "failed":
                    raise WaitError(f"request {request_id} {state}", request)
                if time.monotonic() >= deadline:
                    raise WaitError(
                        f"after {timeout:g} s, request {request_id} is {state}", request
                    )
        return request

    def _follow(self, request_id: str) -> Generator[Request, None, None]:
        """The request at each change and each sign of life. Without events, it is polled."""
        listen_from = time.monotonic()
        while True:
            yield (request := self.request(request_id))
            if time.monotonic() >= listen_from:
                try:
                    with closing(self._listen(request=request_id)) as stream:
                        for event in stream:
                            if event and event.kind == "deleted":
                                break
                            yield (request := cast(Request, event.data) if event else request)
                except (RefusedError, UnreachableError):
                    listen_from = time.monotonic() + LISTEN_AGAIN_SECONDS
            time.sleep(POLL_INTERVAL)

    def _listen(self, **params: str) -> Generator[Event | None, None, None]:
        try:
            response, _ = self._endpoints.send("GET", "events", stream=True, params=params)
            with closing(response):
                if not response.headers.get("Content-Type", "").startswith("text/event-stream"):
                    response.read()
                    self._document(response)
                    raise UnreachableError(f"what answers at {self.url} sends no events")
                yield from read_events(response.iter_bytes())
        except (httpx.RequestError, ValueError) as error:
            raise UnreachableError(f"no events come from {self.url}: {error}") from error
        raise UnreachableError(f"the events from {self.url} have ended; some may be missed")

    def _call(self, method: str, *segments: str, **options: Any) -> Any:
        path = "/".join(map(_quoted, segments))
        response, may_have_worked = self._endpoints.send(method, path, **options)
        if method == "DELETE" and response.status_code == 404 and may_have_worked:
            return None
        return self._document(response)

    def _document(self, response: httpx.Response) -> Any:
        if not response.is_success:
            url = str(response.url).partition(API)[0]
            detail = problem_detail(response) or f"{url} answered {response.reason_phrase}"
            raise RefusedError(response.status_code, detail.strip())
        try:
            document = response.json() if response.content else None
        except ValueError:
            document = None
        if not isinstance(document, dict) and (
            response.content or response.request.method == "GET"
        ):
            raise UnreachableError(f"what answers at {self.url} is not a CVSAP controller")
        return document


def _part(switch: int | str | None, other: int | str | None, port: int | None) -> dict[str, Any]:
    part = {"switch" if other is None else "from": switch, "to": other, "from_port": port}
    return {name: value for name, value in part.items() if value is not None}


def _check_header(name: str, value: str | None) -> None:
    if value and not (value.isascii() and value.isprintable() and value == value.strip()):
        raise InputError(f"{name} must be printable ASCII, with no space at either end")


def _quoted(segment: str) -> str:
    # These would name the parent resource: leaving as ".." would delete the whole request.
    if segment in ("", ".", ".."):
        raise InputError(f"{segment!r} is neither a request's id nor an address")
    return quote(segment, safe="")
