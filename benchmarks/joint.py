"""Delay bounds, disjoint pairs and several requests: python -m benchmarks.joint [SECTION...]."""

import argparse
import json
import math
import time
from dataclasses import replace
from pathlib import Path
from statistics import median

from benchmarks import joint_sets as sets
from cvsap_ryu import Instance, JointInstance, solve

DATA = Path(__file__).parents[2] / "shared/data"
ROOM_SECONDS = 3


def timed(instance, **options):
    """The result, and the seconds until its first tree."""
    started, first = time.monotonic(), []

    def note(result):
        if result.has_tree and not first:
            first.append(time.monotonic() - started)

    return solve(instance, on_progress=note, **options), min(first, default=math.inf)


def row(name, instances, **options):
    results, firsts = zip(*(timed(instance, **options) for instance in instances), strict=True)
    gaps = [math.inf if result.gap is None else result.gap for result in results]
    seconds = [result.seconds for result in results]
    print(
        f"{name}: {sum(r.status == 'optimal' for r in results)} of {len(results)} proven; "
        f"first tree {median(firsts):.3f} s (worst {max(firsts):.3f}); "
        f"gap {median(gaps):.2%} (worst {max(gaps):.2%}); "
        f"{median(seconds):.3f} s (worst {max(seconds):.2f})",
        flush=True,
    )
    return results


def cases(arguments):
    seconds, right = {}, {}
    for case in map(json.loads, (DATA / "constrained-cases.jsonl").read_text().splitlines()):
        kind = JointInstance if "requests" in case["instance"] else Instance
        result = solve(kind.from_dict(case["instance"]), time_limit=5)
        family = case["name"].partition("-")[0]
        seconds.setdefault(family, []).append(result.seconds)
        is_right = result.status in ("optimal", "infeasible") and result.cost == case["optimum"]
        right[family] = right.get(family, 0) + is_right
    for family, times in seconds.items():
        print(
            f"{family} cases: {right[family]} of {len(times)} right and proven; "
            f"{median(times):.3f} s (worst {max(times):.2f})"
        )


def delay(arguments):
    for setup in sets.SETUPS:
        small = [sets.hurried(key, 10, setup, seed) for key in sets.MAPS_OF_50 for seed in range(5)]
        large = [sets.hurried(sets.MAP_OF_200, 60, setup, seed) for seed in range(arguments.seeds)]
        for name, instances in (("50 switches", small), ("200 switches", large)):
            bounded = row(f"delay, {name}, {setup}", instances, time_limit=arguments.limit or 10)
            unbound = [replace(instance, max_delay=None) for instance in instances]
            free = row("  without the bound", unbound, time_limit=1)
            extra = [one.cost / other.cost - 1 for one, other in zip(bounded, free, strict=True)]
            print(f"  the bound costs {median(extra):.1%} (worst {max(extra):.1%})")


def pairs(arguments):
    for setup, kind in (("km", "links"), ("km", "both"), ("hops", "links"), ("priced", "links")):
        seeds = range(1 if setup == "priced" else arguments.seeds)
        instances = [
            sets.live_live(key, 10, setup, s, kind) for key in sets.MAPS_OF_50 for s in seeds
        ]
        row(f"pair, {setup}, {kind}", instances, time_limit=arguments.limit or 10)


def backbone(arguments):
    """The first seeds on which the streams are not proven to be too many."""
    for setup in sets.SETUPS:
        drawn = (sets.backbone(160, setup, seed) for seed in range(1000))
        fitting = (one for one in drawn if solve(one, time_limit=1).status != "infeasible")
        instances = [next(fitting) for _ in range(arguments.seeds if setup == "km" else 1)]
        row(f"160 streams, {setup}", instances, time_limit=arguments.limit or 60)


def packing(arguments):
    for name, instance, published in sets.packings(DATA):
        result = solve(instance, time_limit=arguments.limit or 60)
        print(
            f"{name}: {result.cost} for {published} published, bound {result.lower_bound}",
            flush=True,
        )


def arrivals(arguments):
    """Streams arrive one by one. Only a plan whose moves can be made in turn is taken."""
    for seed in range(arguments.seeds):
        all_streams = sets.backbone(220, "km", seed)
        held, plans, unmoved = [], [], None
        for stream in all_streams.requests:
            pinned = [replace(request, pinned=True) for request in held]
            plan = solve(
                replace(all_streams, requests=[*pinned, stream], make_room=True), time_limit=1
            )
            if not plan.has_tree:
                unmoved = unmoved or len(held)
                asked = replace(all_streams, requests=[*held, stream], make_room=True)
                plan = solve(asked, time_limit=ROOM_SECONDS, workers=1)
                if not plan.has_tree or not plan.in_turn:
                    break
                plans.append(plan)
            held = [
                replace(r, start=tree) for r, tree in zip([*held, stream], plan.trees, strict=True)
            ]
        most = len(held)
        while (more := _solve_first(all_streams, most + 1)).has_tree:
            most += 1
        seconds, moves = [p.seconds for p in plans] or [0], [len(p.moves) for p in plans] or [0]
        print(
            f"seed {seed}: {unmoved} fit with no moves, {len(held)} with them, and {most} offline "
            f"(one more is {more.status}); {len(plans)} plans took {median(seconds):.2f} s "
            f"(worst {max(seconds):.2f}) and {median(moves)} moves (worst {max(moves)}); "
            f"the refusal was {plan.status}, in {plan.seconds:.2f} s",
            flush=True,
        )


def _solve_first(instance, count):
    return solve(replace(instance, requests=instance.requests[:count]), time_limit=10, gap=0.5)


SECTIONS = {
    section.__name__: section for section in (cases, delay, pairs, backbone, packing, arrivals)
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(SECTIONS))
    parser.add_argument("--seeds", type=int, default=3, help="instances for each map and set-up")
    parser.add_argument("--limit", type=float, help="seconds for each solve, in place of 10 or 60")
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(SECTIONS):
        parser.error(f"no such section: {', '.join(unknown)}")
    # Loading SCIP is no part of any figure.
    solve(sets.live_live(sets.MAPS_OF_50[0], 10, "km", 0))
    for name in arguments.sections or SECTIONS:
        if name in ("cases", "packing") and not DATA.is_dir():
            print(f"{name}: skipped, since ../shared/data is absent")
        else:
            SECTIONS[name](arguments)


if __name__ == "__main__":
    main()
