"""Where a command's picture goes."""

import os
from pathlib import Path

from cvsap_ryu.errors import InputError


def picture_format(target: Path) -> str:
    return target.suffix.lower().lstrip(".")


def picture_target(output: Path | None, name: str) -> Path:
    """Ask before solving: a long solve must not be lost to a slip in the output's name."""
    from cvsap_ryu.drawing import FORMATS

    target = output or Path(f"{name.replace(':', '-')}.svg")
    if picture_format(target) not in FORMATS:
        raise InputError(f"--output: {target} ends in none of .{', .'.join(FORMATS)}")
    if os.path.isdir(target) or not os.path.isdir(target.parent):
        raise InputError(f"--output: {target} is not a file in a folder that exists")
    if output is None and os.path.lexists(target):
        raise InputError(f"{target} exists; name it with --output to replace it")
    return target


def save_picture(target: Path, picture: bytes) -> None:
    try:
        target.write_bytes(picture)
    except OSError as error:
        raise InputError(f"--output: {target}: {error.strerror}") from None
