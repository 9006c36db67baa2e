"""Stands in for the controller: the pool under eventlet, patched as Ryu patches it."""

import json
import signal
import sys

import eventlet


def main():
    eventlet.monkey_patch(thread=False)
    from scripts import SCRIPTED_WORKER, Probe, scripted, seen, wait_for

    from cvsap_ryu.workers import Job, Priority, WorkerPool, solver_process

    signal.signal(signal.SIGINT, lambda *_: None)
    solver_process.WORKER_MODULE = SCRIPTED_WORKER
    pool = WorkerPool(eventlet.spawn, workers=2, dask_scheduler=sys.argv[1] or None)

    # This thread runs only if the ones that wait for the workers let it.
    hung = Probe("send 0", "hang").submit(pool)
    report = {"hung": hung.running()["pid"]}

    switched = []
    eventlet.spawn(switched.append, True)
    unwanted = Probe(quick=True).submit(pool)
    pool.cancel(unwanted.job)
    report["yielded"] = bool(switched or unwanted.prepared)

    # Eventlet's spare wake-ups would end a callback's wait before its value is there.
    received = []

    def on_done(result):
        event = eventlet.Event()
        eventlet.spawn_after(0.001, event.send, result.cost)
        received.append(event.wait())

    for number in range(200):
        pool.submit(Job(Priority.PLAN, scripted, 30, on_done, quick=number % 2 == 0))
        eventlet.patcher.original("time").sleep(0.001)
        eventlet.sleep(0)
    wait_for(lambda: len(received) == 200)
    report["received"] = list(set(received))

    large = Probe(quick=True)
    large.instance = scripted(costs=range(50_000))
    report["large"] = large.submit(pool).result().cost
    report["overrun"] = Probe("send 1", "hang", time_limit=0.01).submit(pool).result().cost
    report["quick"] = seen(large.result())["pid"]
    report["loaded"] = sorted({"pyscipopt", "distributed", "dask", "ryu"} & set(sys.modules))
    print(json.dumps(report), flush=True)

    eventlet.hubs.trampoline(0, read=True)
    after = {"quick": seen(Probe(quick=True).submit(pool).result())["pid"]}
    print(json.dumps({**after, "hung_trees": len(hung.trees + hung.results)}), flush=True)
    eventlet.sleep(120)


if __name__ == "__main__":
    main()
