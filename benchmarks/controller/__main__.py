"""python -m benchmarks.controller [--quick] [SUITE ...]"""

import argparse

from benchmarks.controller import (
    burst,
    changes,
    measuring,
    room,
    scale,
    simulated,
    spreading,
    standby,
)

SUITES = {
    "changes": changes.run,
    "branches": changes.run_branches,
    "endurance": changes.run_endurance,
    "burst": burst.run,
    "scale": scale.run,
    "admission": scale.run_admission,
    "priced": scale.run_priced,
    "cut": scale.run_busiest_cut,
    "room": room.run,
    "spreading": spreading.run,
    "simulated": simulated.run_growth,
    "full-link": simulated.run_full_link,
    "many": simulated.run_many,
    "churn": simulated.run_churn,
    "loss": measuring.run_loss,
    "measuring": measuring.run_cost,
    "soak": lambda quick: measuring.run_soak(quick, options.minutes),
    "standby": standby.run,
    "handover": standby.run_handover,
}

parser = argparse.ArgumentParser(prog="python -m benchmarks.controller")
parser.add_argument("suites", nargs="*", metavar="SUITE", help=f"any of {', '.join(SUITES)}")
parser.add_argument("--quick", action="store_true", help="a tenth of the load or less")
parser.add_argument("--minutes", type=float, help="how long the soak runs; 30 by default")
options = parser.parse_args()
if unknown := set(options.suites) - SUITES.keys():
    parser.error(f"no such suite: {', '.join(sorted(unknown))}")
for name in options.suites or SUITES:
    print(f"\n## {name}\n", flush=True)
    SUITES[name](options.quick)
