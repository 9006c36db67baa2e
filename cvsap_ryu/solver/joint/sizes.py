"""How large the integer programs of a model would be, without loading SCIP."""

import numpy as np

from cvsap_ryu.solver.joint.model import Demand, Model


def flow_count(model: Model) -> int:
    """The variables for the terminals' routes."""
    arcs = int(model.arcs_among(()).sum()) + 2
    return arcs * sum(len(d.terminals) for d in model.demands if not d.request.pinned)


def member_count(model: Model, demand: Demand) -> int:
    """The variables and rows that follow each path of the request's tree."""
    sites = int(np.count_nonzero(demand.site_capacity))
    paths = sites + len(demand.terminals) + sites * len(demand.couples)
    return paths * (len(model.tail) + sites)
