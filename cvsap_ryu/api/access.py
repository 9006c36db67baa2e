"""Who may use the API."""

import hmac
from functools import lru_cache
from ipaddress import IPv6Address, ip_address
from urllib.parse import urlsplit

from webob import Request

from cvsap_ryu.api.problems import ProblemError

READING_METHODS = ("GET", "HEAD", "OPTIONS")


def check_access(
    request: Request, token: str | None, read_token: str | None, is_public: bool
) -> None:
    """`is_public` marks the page's own files, which a browser must load before it has a token."""
    if token is None:
        _require_local_user(request, is_public)
    elif not is_public and not _bears(request, token):
        if read_token is None or not _bears(request, read_token):
            challenge = {"WWW-Authenticate": "Bearer"}
            raise ProblemError(
                401, "Authorization: the bearer token is missing or wrong", challenge
            )
        if request.method not in READING_METHODS:
            raise ProblemError(403, "Authorization: this token may only read")


def _bears(request: Request, token: str) -> bool:
    scheme, _, given = request.headers.get("Authorization", "").partition(" ")
    is_right = hmac.compare_digest(given.strip().encode("latin-1", "replace"), token.encode())
    return is_right and scheme.lower() == "bearer"


def _require_local_user(request: Request, is_public: bool) -> None:
    if not _is_loopback(request.remote_addr or ""):
        raise ProblemError(403, "only loopback clients are served; set a token to serve others")
    # A foreign page can point its own name at 127.0.0.1, but it cannot hide that name.
    host = request.headers.get("Host")
    if host is not None and not _is_local_name(host):
        raise ProblemError(403, "Host: use localhost or a loopback address, or set a token")
    origin = request.headers.get("Origin")
    is_foreign = origin is not None and origin.lower() != f"http://{host}".lower()
    is_foreign |= request.headers.get("Sec-Fetch-Site", "none") not in ("none", "same-origin")
    if is_foreign and not is_public:
        raise ProblemError(403, "Origin: another site's page may not use this API")


@lru_cache(maxsize=64)
def _is_local_name(host: str) -> bool:
    try:
        name = urlsplit(f"//{host}").hostname or ""
    except ValueError:
        return False
    # Ryu prints 0.0.0.0 as its address, and users paste it.
    return name in ("localhost", "0.0.0.0") or _is_loopback(name)


@lru_cache(maxsize=64)
def _is_loopback(text: str) -> bool:
    try:
        address = ip_address(text)
    except ValueError:
        return False
    mapped = address.ipv4_mapped if isinstance(address, IPv6Address) else None
    return (mapped or address).is_loopback
