"""`ryu-manager`: runs Ryu 4.34, unchanged on disk, on today's Python and eventlet.

A Ryu that the user has installed comes first; the copy in our wheel is the fallback.
"""

import importlib.util
import sys
import warnings
from pathlib import Path
from typing import Any

BUNDLED = Path(__file__).parent / "_bundled"


def make_ryu_importable() -> None:
    if importlib.util.find_spec("ryu") is None:
        sys.path.append(str(BUNDLED))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # eventlet announces its retirement on import
        import eventlet.wsgi
    if not hasattr(eventlet.wsgi, "ALREADY_HANDLED"):
        eventlet.wsgi.ALREADY_HANDLED = _AlreadyHandled()


class _AlreadyHandled:
    """The body that Ryu's WebSocket routes return, which eventlet no longer defines."""

    def __iter__(self) -> Any:
        return iter(())


def _mend_tls() -> None:
    """Ryu uses up its TLS settings on the first switch, and then refuses every other."""
    from ryu.lib import hub

    original = hub.StreamServer.__init__

    def init(server: Any, address: Any, handle: Any = None, **options: Any) -> None:
        context = options.get("ssl_ctx")
        if context is None:
            original(server, address, handle, **options)
            return
        context.load_cert_chain(options["certfile"], options["keyfile"])
        if "ca_certs" in options:
            context.verify_mode = options["cert_reqs"]
            context.load_verify_locations(options["ca_certs"])

        def handle_tls(connection: Any, peer: Any) -> None:
            handle(context.wrap_socket(connection, server_side=True), peer)

        original(server, address, handle_tls)

    hub.StreamServer.__init__ = init


def main() -> None:
    make_ryu_importable()
    from ryu.cmd import manager

    _mend_tls()
    manager.main(prog="ryu-manager")


if __name__ == "__main__":
    main()
