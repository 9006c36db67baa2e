from tests.support.fake_network import ip
from tests.support.world import GROUP


def test_flowing_says_only_what_the_counters_prove(world):
    request = world.settled(world.request(1, [3, 7]))
    counters, tree = world.controller.counters, request.in_force

    def read_after(seconds, packets):
        for _ in range(packets):
            world.net.send(ip(1), GROUP)
        world.clock.run(seconds)
        counters.refresh(tree)
        world.clock.run(0.01)
        return counters.flowing(tree)

    assert read_after(1, packets=0) is False
    assert read_after(1, packets=1) is True
    assert read_after(2, packets=0) is True
    assert read_after(4, packets=0) is False
    answering = world.read_counters
    world.read_counters = lambda switch, flows, done: world.life.later(0, lambda: done({}))
    assert read_after(60, packets=5) is None
    world.read_counters = answering
    # These may have come a minute ago, or just now.
    assert read_after(1, packets=0) is None
    assert read_after(1, packets=5) is True


def test_a_join_under_a_steady_stream_never_reads_as_silence(world):
    request, counters = world.settled(world.request(1, [3, 7])), world.controller.counters
    world.net.send(ip(1), GROUP)
    world.controller.join(request.id, ip(9))
    world.settle()
    assert counters.flowing(request.in_force) is None
    world.clock.run(6)
    counters.refresh(request.in_force)
    world.clock.run(0.01)
    assert counters.flowing(request.in_force) is False
