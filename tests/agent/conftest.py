import contextlib

import pytest

from benchmarks.agent_rig import AgentProcess, bound_socket


@pytest.fixture(scope="session")
def agents():
    with contextlib.ExitStack() as stack:
        yield [stack.enter_context(AgentProcess()) for _ in range(3)]


@pytest.fixture
def root():
    with bound_socket() as sock:
        yield sock


@pytest.fixture
def terminal():
    with bound_socket() as sock:
        yield sock
