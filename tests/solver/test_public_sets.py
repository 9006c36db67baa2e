import json

import pytest

from benchmarks.solver_sets import facility_cases, steiner_cases
from cvsap_ryu import Instance, solve


@pytest.mark.parametrize("method", ["auto", "virtucast", "mcf"])
def test_small_cases(shared_data, method):
    cases = list(map(json.loads, (shared_data / "small-cases.jsonl").read_text().splitlines()))
    assert cases
    for case in cases:
        result = solve(Instance.from_dict(case["instance"]), method=method)
        assert result.status == ("infeasible" if case["optimum"] is None else "optimal")
        assert result.cost == pytest.approx(case["optimum"]), case["name"]


@pytest.mark.parametrize("cases", [steiner_cases, facility_cases])
def test_published_optima(shared_data, cases):
    found = list(cases(shared_data))
    assert found
    for name, instance, optimum in found:
        result = solve(instance)
        assert (result.status, result.cost) == ("optimal", pytest.approx(optimum, abs=0.01)), name
