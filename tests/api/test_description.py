"""Schemathesis drives the API from its own description."""

import pytest
import schemathesis
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from schemathesis import GenerationMode
from schemathesis.specs.openapi.checks import positive_data_acceptance

from cvsap_ryu.api.operations import OPERATIONS, PREFIX
from tests.support.fake_network import ip

FINITE = [each for each in OPERATIONS if each.name != "events"]


@pytest.mark.parametrize("operation", FINITE, ids=lambda operation: operation.name)
def test_answers_keep_to_the_description(operation, make_app, api, world):
    body = {"mode": "multicast", "root": ip(1), "terminals": [ip(9)], "group": "239.1.1.1"}
    batch = api.post("/batches", json={"requests": [{**body, "protect": True}]}).json()
    is_of_batch, other = "batch" in operation.name, {**body, "group": "239.1.1.2"}
    known_id = (batch if is_of_batch else batch["requests"][0])["id"]
    world.settle()
    app = make_app()

    def from_loopback(environ, start_response):
        return app({**environ, "REMOTE_ADDR": "127.0.0.1"}, start_response)

    schema = schemathesis.openapi.from_wsgi(f"{PREFIX}/openapi.json", from_loopback)
    described = schema[PREFIX + operation.path][operation.method]
    modes = list(GenerationMode) if operation.body or operation.query else [None]
    cases = st.one_of(described.as_strategy(mode or GenerationMode.POSITIVE) for mode in modes)
    statuses = set()

    @settings(max_examples=40, suppress_health_check=list(HealthCheck))
    @given(cases, st.booleans())
    def check(case, is_real):
        # Made-up values alone would only ever be refused.
        if is_real and "{id}" in operation.path:
            real = {"id": known_id, "ip": ip(9)}
            case.path_parameters.update({name: real[name] for name in case.path_parameters})
        if is_real and operation.method == "POST" and case.meta.generation.mode.is_positive:
            case.body = {"create_batch": {"requests": [other]}, "drain": {"switch": 5}}.get(
                operation.name, other
            )
        if is_real and operation.name == "restore" and case.meta.generation.mode.is_positive:
            api.post("/drains", json={"switch": 5})
            case.query = {"switch": "5"}
        # A schema cannot say that a group must be a multicast address, so valid data may fail.
        statuses.add(case.call_and_validate(excluded_checks=[positive_data_acceptance]).status_code)

    check()
    assert operation.status in statuses
