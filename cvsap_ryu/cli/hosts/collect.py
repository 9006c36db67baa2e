"""`cvsap collect`."""

import itertools
import json
import math
import signal
import sys
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from cvsap_ryu.agent.vectors import Collector, Result

_VALUES_SHOWN = 12
_SIGNAL_CHECK = 0.1


def _as_json(result: "Result") -> str:
    record = {
        "round": result.round,
        "complete": result.complete,
        "terminals": result.terminals,
        "expected": result.expected,
        "contributors": result.contributors,
        "values": [value if math.isfinite(value) else None for value in result.values.tolist()],
    }
    return json.dumps(record if result.complete else record | {"counts": result.counts.tolist()})


def _as_text(result: "Result") -> str:
    values = " ".join(f"{value:.16g}" for value in result.values[:_VALUES_SHOWN])
    if len(result.values) > _VALUES_SHOWN:
        values += f" ... ({len(result.values)} values; --json prints them all)"
    state = "complete" if result.complete else "PARTIAL"
    expected = result.expected or "an unknown number of"
    return f"round {result.round}: {state}, {result.terminals} of {expected} terminals: {values}"


def _until_signalled(collector: "Collector") -> Iterator["Result"]:
    signals: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda received, _: signals.append(received))
    print(f"listening on UDP port {collector.port}", file=sys.stderr)
    while not signals:
        if result := collector.receive(_SIGNAL_CHECK):
            yield result
    yield from collector.drain()


def collect(
    function: Annotated[str, typer.Argument(help="The request's function: sum, min, max or mean.")],
    port: Annotated[int, typer.Option(help="The request's port.")],
    terminals: Annotated[
        int | None,
        typer.Option(help="How many terminals there are. Needed if the tree may have no agent."),
    ] = None,
    timeout: Annotated[
        float, typer.Option(help="Seconds without progress until a round is partial.")
    ] = 5,
    rounds: Annotated[
        int | None,
        typer.Option(
            min=1, help="Stop after so many rounds, with status 1 unless all are complete."
        ),
    ] = None,
    address: Annotated[str, typer.Option(help="The address to listen on.")] = "0.0.0.0",
    as_json: Annotated[bool, typer.Option("--json", help="Print a JSON object a line.")] = False,
) -> None:
    """Print the result of each round of vectors, on the request's root."""
    from cvsap_ryu.agent.vectors import Collector

    complete = 0
    with Collector(
        function, port, terminals=terminals, timeout=timeout, address=address
    ) as collector:
        for result in itertools.islice(_until_signalled(collector), rounds):
            print(_as_json(result) if as_json else _as_text(result), flush=True)
            complete += result.complete
        counts = ", ".join(f"{count} {name}" for name, count in collector.counters.items())
        print(f"packets: {counts or 'none'}", file=sys.stderr)
    if rounds is not None and complete < rounds:
        raise typer.Exit(1)
