"""The boundary to C++ checks what crosses it, and reports exceptions as what they are."""

import numpy as np
import pytest

from cvsap_ryu.solver.bindings import kernel

pytestmark = pytest.mark.native


def test_arguments_go_by_place_or_by_name():
    graph = kernel("graph")(3, weight=[2, 0.5], head=[1, 2], tail=np.arange(2))
    assert kernel("distances")(graph, [2], backward=True).tolist() == [2.5, 0.5, 0]


def test_wrong_arguments_never_reach_a_kernel():
    graph = kernel("graph")(2, [0], [1], [1])
    with pytest.raises(TypeError, match="takes graph, sources, backward"):
        kernel("distances")(graph, [0], forward=True)
    with pytest.raises(TypeError, match="whole numbers"):
        kernel("distances")(graph, np.array([0.5]), False)
    for other in (graph, None):
        with pytest.raises(TypeError, match=r"handle to a .*Network"):
            kernel("member_distances")(other)


def test_an_exception_keeps_its_kind_and_its_message():
    with pytest.raises(RuntimeError, match=r"graph failed: .* differ in length .*invalid_argument"):
        kernel("graph")(2, [0], [1, 0], [1])
