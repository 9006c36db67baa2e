"""`cvsap send`."""

import re
import sys
from typing import Annotated

import typer

from cvsap_ryu import textfile
from cvsap_ryu.errors import InputError

# The narrow and no-break spaces that spreadsheets put between thousands.
_GROUPED = re.compile(r"\d[\u00a0\u2009\u202f]\d{3}")
_EMPTY_PLACE = re.compile(r"[\[,]\s*,")
_BLANK_BETWEEN = re.compile(r"[\d.]\s+[\d.+-]")


def _parse_vector(text: str, source: str) -> list[float]:
    """Numbers between white space, or a JSON list. A bare comma might be a decimal one."""
    from cvsap_ryu.agent.vectors.wire import MAX_LENGTH

    if grouped := _GROUPED.search(text):
        raise InputError(f"{source}: {grouped[0]!r} may be one number or two; leave the space out")
    bare = text.strip()
    if bare.startswith("[") and bare.endswith("]"):
        text = text.translate(str.maketrans("[],", "   "))
        if bare.count("[") > 1:
            raise InputError(f"{source}: a vector is one flat list")
        if _EMPTY_PLACE.search(bare):
            raise InputError(f"{source}: the list has a comma with no number before it")
        if "," in bare and _BLANK_BETWEEN.search(bare):
            raise InputError(
                f"{source}: the list has commas between some numbers and blanks between others; "
                "write [1.5, 2, 3]"
            )
    textfile.refuse_past(MAX_LENGTH, "numbers", len(text.split(maxsplit=MAX_LENGTH)))
    textfile.refuse_past(2 * MAX_LENGTH, "lines", text.count("\n"))
    numbers = []
    lines = text.split("\n")
    for line_number, line in enumerate(lines, start=1):
        for word in line.split():
            try:
                numbers.append(float(word))
            except ValueError:
                place = f"{source}: line {line_number}" if len(lines) > 1 else source
                raise InputError(
                    f"{place}: {word[:40]!r} is not a number; write 1.5 2 3 or [1.5, 2, 3]"
                ) from None
    if not numbers:
        raise InputError(f"{source}: there are no numbers")
    return numbers


def _read_vector(values: list[str] | None, file: str | None) -> list[float]:
    if (not values) == (file is None):
        raise InputError("give the vector either as arguments or with --file")
    if file is None:
        return _parse_vector(" ".join(values or ()), "the vector")
    source, text = textfile.read_argument(file)
    return _parse_vector(text, source)


def send(
    root: Annotated[
        str, typer.Argument(metavar="HOST:PORT", help="The request's root and its port.")
    ],
    round_number: Annotated[int, typer.Option("--round", help="The round's number.")],
    values: Annotated[
        list[str] | None, typer.Argument(help="The numbers. Put -- first if any is negative.")
    ] = None,
    file: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="Read the numbers from a file; - is standard input."),
    ] = None,
    terminal_id: Annotated[
        int | None,
        typer.Option("--id", help="Tells apart terminals that share a source address."),
    ] = None,
    packets_per_second: Annotated[
        float, typer.Option(help="The pace at which a long vector is sent.")
    ] = 2000,
    reliable: Annotated[
        bool,
        typer.Option(
            "--reliable", help="Repeat until the collector confirms; status 1 if it does not."
        ),
    ] = False,
    timeout: Annotated[
        float, typer.Option(help="With --reliable: seconds without a confirmation until it fails.")
    ] = 30,
) -> None:
    """Send this terminal's vector for one round of sum, min, max or mean."""
    from cvsap_ryu.agent.udp import parse_endpoint
    from cvsap_ryu.agent.vectors import DeliveryError, Sender

    host, port = parse_endpoint(root)
    vector = _read_vector(values, file)
    try:
        with Sender(
            host,
            port,
            terminal_id=terminal_id,
            packets_per_second=packets_per_second,
            reliable=reliable,
            timeout=timeout,
        ) as sender:
            sender.send(round_number, vector)
    except DeliveryError as error:
        print(f"cvsap: {error}", file=sys.stderr)
        raise typer.Exit(1) from None
    except OSError as error:
        raise InputError(f"cannot send to {root}: {error.strerror}") from None
