"""`cvsap demo`."""

import time
from typing import Annotated

import typer

from cvsap_ryu.cli.controller.connection import fail
from cvsap_ryu.cli.emulation.lab import TOPOLOGY_HELP

BACKBONE = "topozoo/Internetmci"


def demo(topology: Annotated[str, typer.Argument(help=TOPOLOGY_HELP)] = BACKBONE) -> None:
    """Multicast and aggregate on an emulated backbone, and check every packet. Needs root."""
    from cvsap_ryu.cli.emulation.demo_report import Report
    from cvsap_ryu.client import ClientError
    from cvsap_ryu.lab import Lab, LabError, load_layout, missing_prerequisites
    from cvsap_ryu.lab.demo import Demo

    started = time.monotonic()
    if missing := missing_prerequisites():
        fail(missing)
    layout = load_layout(topology)
    experiments = Demo(layout)
    report = Report(layout, experiments)
    try:
        with report.busy("Starting Open vSwitch, Mininet and the controller"):
            lab = Lab(layout, network_file=experiments.network_file)
        with lab:
            report.network(lab.client.topology(), time.monotonic() - started)
            with report.busy("Multicasting"):
                multicast = experiments.multicast(lab)
            report.multicast(multicast)
            with report.busy("Aggregating"):
                direct = experiments.aggregation(lab, agents=[])
                merged = experiments.aggregation(lab, experiments.agents)
            report.aggregation(direct, merged)
    except (LabError, ClientError) as error:
        fail(error)
    if not (multicast.exact and direct.exact and merged.exact):
        fail("delivery was not exact; the rows marked WRONG say where")
    report.success(time.monotonic() - started)
