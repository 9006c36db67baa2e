"""`cvsap compare`."""

import json
from typing import TYPE_CHECKING

from cvsap_ryu.cli.offline import solver_flags as options
from cvsap_ryu.cli.offline.roles import Roles, Source, with_role_flags
from cvsap_ryu.problem import Instance

if TYPE_CHECKING:
    from cvsap_ryu.solver.baselines import Comparison

_VIOLATIONS_SHOWN = 3


@with_role_flags
def compare(
    source: Source,
    roles: Roles,
    method: options.Method = "auto",
    time_limit: options.TimeLimit = None,
    gap: options.Gap = 0.0,
    seed: options.Seed = 0,
    as_json: options.Json = False,
) -> None:
    """Set the best tree beside unicast, a shortest-path tree and a Steiner approximation."""
    from cvsap_ryu.cli.offline.results import exit_unless_tree, solve_live
    from cvsap_ryu.cli.offline.sources import load_single
    from cvsap_ryu.solver import baselines

    instance = load_single(source, roles)
    result = solve_live(instance, method=method, time_limit=time_limit, gap=gap, seed=seed)
    entries = baselines.compare(instance, result)
    if as_json:
        comparison = [entry.to_dict() for entry in entries]
        print(json.dumps({"solution": result.to_dict(), "comparison": comparison}))
    else:
        _print_table(entries, instance)
    exit_unless_tree(result)


def _print_table(entries: "list[Comparison]", instance: Instance) -> None:
    from rich.text import Text

    from cvsap_ryu.cli.display import make_console, plain, table
    from cvsap_ryu.cli.offline.results import with_names

    best = entries[0].cost
    has_delays = any(link.delay for link in instance.links)
    rows = []
    for entry in entries:
        shown = entry.violations[:_VIOLATIONS_SHOWN]
        lines = [plain(with_names(violation, instance.names), "red") for violation in shown]
        if (more := len(entry.violations) - _VIOLATIONS_SHOWN) > 0:
            lines.append(plain(f"and {more} more", "dim"))
        extra = f"{entry.cost / best - 1:+.1%}" if best and entry.cost is not None else None
        fits = plain("yes", "green") if entry.fits else plain("no", "red")
        delay = [entry.delay] if has_delays else []
        rows.append((entry.name, entry.cost, extra, *delay, fits, Text("\n").join(lines)))
    headings = ("tree", ">cost", ">extra", *[">delay"] * has_delays, "fits", "why not")
    make_console().print(table(headings, rows))
