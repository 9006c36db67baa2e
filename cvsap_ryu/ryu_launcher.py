"""`ryu-manager`: runs Ryu 4.34, unchanged on disk, on today's Python and eventlet.

A Ryu that the user has installed comes first; the copy in our wheel is the fallback.
"""

import importlib.util
import logging
import os
import signal
import sys
import warnings
from pathlib import Path
from typing import Any

from cvsap_ryu.errors import BAD_INPUT, InputError

BUNDLED = Path(__file__).parent / "_bundled"
_LEGACY_OPENFLOW_PORT = 6633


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


def _mend_servers() -> None:
    """Ryu uses up its TLS settings on the first switch, and runs on without a port it lacks."""
    from ryu.lib import hub

    original = hub.StreamServer.__init__

    def init(server: Any, address: Any, handle: Any = None, **options: Any) -> None:
        try:
            if "ssl_ctx" in options:
                handle, options = _behind_tls(handle, **options), {}
            original(server, address, handle, **options)
        except OSError as error:
            if address[1] == _LEGACY_OPENFLOW_PORT and not _chose_a_port():
                raise hub.TaskExit from None  # Ryu tries it only as a courtesy
            print(f"cannot listen on {address[0]}:{address[1]}: {error}", file=sys.stderr)
            os._exit(BAD_INPUT)  # Ryu's green threads would swallow SystemExit

    hub.StreamServer.__init__ = init


def _chose_a_port() -> bool:
    from ryu import cfg

    return bool(cfg.CONF.ofp_tcp_listen_port or cfg.CONF.ofp_ssl_listen_port)


def _behind_tls(handle: Any, ssl_ctx: Any, certfile: str, keyfile: str, **peer: Any) -> Any:
    ssl_ctx.load_cert_chain(certfile, keyfile)
    if "ca_certs" in peer:
        ssl_ctx.verify_mode = peer["cert_reqs"]
        ssl_ctx.load_verify_locations(peer["ca_certs"])

    def handle_tls(connection: Any, address: Any) -> None:
        try:
            secured = ssl_ctx.wrap_socket(connection, server_side=True)
        except OSError as error:
            logging.getLogger("cvsap").warning("TLS with %s failed: %s", address[0], error)
        else:
            handle(secured, address)

    return handle_tls


def _mend_ctrl_c() -> None:
    """Ryu's green threads swallow KeyboardInterrupt, and the controller would run on."""
    import eventlet.hubs

    main_thread = eventlet.getcurrent()

    def interrupt(*_: object) -> None:
        hub = eventlet.hubs.get_hub()
        if eventlet.getcurrent() in (main_thread, hub.greenlet):
            raise KeyboardInterrupt
        hub.schedule_call_global(0, main_thread.throw, KeyboardInterrupt)

    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, interrupt)


def _format_the_log() -> None:
    """Ryu's lines have neither time nor level."""
    from ryu import cfg, log

    from cvsap_ryu.logs import use_log_format
    from cvsap_ryu.settings import read_log_format

    original = log.init_log

    def init_log() -> None:
        original()
        use_log_format(read_log_format(cfg.CONF))

    log.init_log = init_log


def main() -> None:
    make_ryu_importable()
    warnings.filterwarnings("ignore", category=SyntaxWarning, module=".*/ryu/")
    if "--enable-debugger" not in sys.argv:
        import eventlet

        eventlet.monkey_patch()  # Ryu would do it too, but after some locks have been made
    from oslo_config import cfg
    from ryu.cmd import manager

    from cvsap_ryu.settings_file import TolerantConfigParser

    cfg.ConfigParser = TolerantConfigParser
    _mend_servers()
    _mend_ctrl_c()
    _format_the_log()
    try:
        manager.main(prog="ryu-manager")
    except (cfg.Error, InputError) as error:
        print(error, file=sys.stderr)
        sys.exit(BAD_INPUT)


if __name__ == "__main__":
    main()
