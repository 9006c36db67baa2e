"""What every model needs of SCIP."""

from cvsap_ryu.solver.scip.lazy_cuts import Row
from cvsap_ryu.solver.scip.program import Program, scip_program

__all__ = ["Program", "Row", "scip_program"]
