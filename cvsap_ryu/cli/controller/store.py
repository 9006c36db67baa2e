"""`cvsap store`."""

import os
from pathlib import Path
from typing import Annotated

import typer

from cvsap_ryu.cli.controller.connection import fail

store = typer.Typer(help="The controller's stored requests.", no_args_is_help=True)

PLACE = "A controller's state_dir, or etcd's URLs with commas between them."


@store.command()
def copy(
    source: Annotated[str, typer.Argument(help=PLACE)],
    target: Annotated[str, typer.Argument(help="Likewise. It must hold no request.")],
    etcd_prefix: Annotated[str, typer.Option(help="As in the settings.")] = "/cvsap/",
    etcd_user: Annotated[
        str | None, typer.Option(help="Its password is in CVSAP_ETCD_PASSWORD.")
    ] = None,
    etcd_ca_file: Annotated[
        Path | None, typer.Option(help="Who signed etcd's certificate.")
    ] = None,
    etcd_cert_file: Annotated[Path | None, typer.Option(help="Our certificate.")] = None,
    etcd_key_file: Annotated[Path | None, typer.Option(help="Its key.")] = None,
) -> None:
    """Copy requests and drains to another store. The source may be in use, as for a backup."""
    from cvsap_ryu.control.errors import StorageError
    from cvsap_ryu.control.storage.sqlite_file import FILE_NAME
    from cvsap_ryu.standby.copying import Place, copy_store
    from cvsap_ryu.standby.etcd import Access, EtcdError

    def place(text: str) -> Place:
        if "://" not in text:
            path = Path(text).expanduser()
            return path.parent if path.name == FILE_NAME else path
        urls = [url.strip() for url in text.split(",") if url.strip()]
        password = os.environ.get("CVSAP_ETCD_PASSWORD") or None
        files = (etcd_ca_file, etcd_cert_file, etcd_key_file)
        return Access(urls, etcd_prefix, etcd_user, password, *files)

    try:
        count = copy_store(place(source), place(target))
    except (EtcdError, StorageError) as error:
        fail(error)
    print(f"Copied {count} request{'' if count == 1 else 's'}.")
