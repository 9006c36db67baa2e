"""The exact search of `exact/`, on as many threads as the run may use."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from cvsap_ryu.solver import kernels
from cvsap_ryu.solver.network import Mask
from cvsap_ryu.solver.run import Run

_MOST_THREADS = 8
_IDLE_SECONDS = 0.002
# If this many nodes give no tree near the bound, there may be none, or none without some huge
# cost. That is for SCIP to prove.
_NODES_FOR_A_TREE, _NEAR = 200, 100


def branch_and_price(run: Run, search: kernels.Search, typical_cost: float) -> Mask:
    """Returns, for each member and hub, whether a better tree than the run's may still join them.

    The search leaves that open where its arithmetic is too coarse to decide. `typical_cost` is
    that of a fair tree; it sets the length of the LP's steps, and no proof rests on it.
    """
    network, threads = run.network, min(run.cores, _MOST_THREADS)
    proof = kernels.Proof(search, typical_cost / network.terminal_count, threads, run.seed)
    ended, exhausted = threading.Event(), threading.Event()

    def work(thread: int) -> None:
        try:
            while not run.over and not ended.is_set():
                news = proof.work(thread, run.cutoff, run.margin, run.limit())
                if news.tree is not None:
                    run.offer(news.tree)
                run.prove(news.bound)
                if not news.has_nodes:
                    exhausted.set()
                    break
                if run.cost > _NEAR * run.bound and news.node_count > _NODES_FOR_A_TREE:
                    break
                if not news.had_work:
                    ended.wait(_IDLE_SECONDS)
        finally:
            ended.set()

    with ThreadPoolExecutor(threads, "cvsap-prove") as pool:
        helpers = [pool.submit(work, thread) for thread in range(1, threads)]
        work(0)
    for helper in helpers:
        helper.result()
    undecided = np.full((network.root, len(network.hubs)), not exhausted.is_set())
    members, hubs = proof.pairs_set_aside()
    undecided[members, hubs - network.terminal_count] = True
    return undecided
