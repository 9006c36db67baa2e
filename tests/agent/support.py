"""Trees of real agents on loopback."""

# Longer than any test, so that output shows that something other than a timer sent it.
NEVER = 3600


def two_levels(agents, function, root_port, window=NEVER):
    """A top agent over two agents of two terminals each, and over a fifth terminal."""
    shared = {"total_terminals": 5, "window": window}
    top = agents[0].start(function, root_port, 3, terminals=5, height=2, **shared)
    left, right = (agent.start(function, top.port, 2, **shared) for agent in agents[1:])
    entries = [left.port, left.port, right.port, right.port, top.port]
    return [top, left, right], entries


def stop_leaves_first(agents, tasks):
    for agent, task in reversed(list(zip(agents, tasks, strict=True))):
        agent.stop(task)
