import multiprocessing
import time

import pytest

from cvsap_ryu.agent.vectors import Collector, Sender
from cvsap_ryu.agent.vectors.background import INTERVAL


@pytest.mark.filterwarnings("ignore:.*multi-threaded.*fork:DeprecationWarning")
def test_a_collector_can_be_handed_to_a_forked_child():
    forking = multiprocessing.get_context("fork")
    totals, is_sent = forking.SimpleQueue(), forking.Event()

    def collect():
        is_sent.wait()
        result = collector.receive(5)
        totals.put(result and result.values.tolist())

    with Collector("sum", 0, terminals=1, address="127.0.0.1") as collector:
        child = forking.Process(target=collect)
        child.start()
        with Sender("127.0.0.1", collector.port) as sender:
            sender.send(0, [1, 2])
        time.sleep(10 * INTERVAL)  # in which the parent's thread must not take the packet
        is_sent.set()
        assert totals.get() == [1, 2]
        child.join()
