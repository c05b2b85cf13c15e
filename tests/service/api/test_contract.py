"""Schemathesis against a running service: no 500, and no response outside the OpenAPI document.

``FUZZ_EXAMPLES=200 FUZZ_SEED=1 ./run test tests/service/api/test_contract.py`` looks for longer,
and also runs the jobs that it makes.
"""

import os

import pytest
import schemathesis
from hypothesis import HealthCheck, Phase, given, seed, settings
from hypothesis import strategies as st
from schemathesis import GenerationMode
from schemathesis.checks import not_a_server_error
from schemathesis.specs.openapi import checks

from service.app import openapi_document
from service.jobs.kind import kinds
from tests.service.jobs.support import batch, ended, submit

EXAMPLES = int(os.environ.get("FUZZ_EXAMPLES", 6))
RUN_JOBS = "FUZZ_EXAMPLES" in os.environ
SEED = int(os.environ.get("FUZZ_SEED", 0))
CHECKS = [
    not_a_server_error,
    checks.status_code_conformance,
    checks.content_type_conformance,
    checks.response_headers_conformance,
    checks.response_schema_conformance,
]
SCHEMA = schemathesis.openapi.from_dict(openapi_document())
OPERATIONS = [each.ok() for each in SCHEMA.get_all_operations()]


def examples_of(operation):
    content = operation.definition.raw.get("requestBody", {}).get("content", {})
    return [
        (media_type, example["value"])
        for media_type, each in content.items()
        for example in each.get("examples", {}).values()
    ]


def call(client, case):
    response = case.call(base_url=str(client.base_url), timeout=900)
    case.validate_response(response, checks=CHECKS)
    if response.status_code == 422:
        assert response.json()["code"] != "not_finite", case.as_curl_command()
    return response


def graft(draw, working, generated):
    """Return a working body with one part of a generated one, which reaches the mathematics."""
    if isinstance(working, list) and isinstance(generated, list) and working and generated:
        return [graft(draw, working[0], generated[0]), *working[1:]]
    if isinstance(working, dict) and isinstance(generated, dict) and generated:
        if working.get("type") != generated.get("type"):
            return generated
        key = draw(st.sampled_from(sorted(generated)))
        return working | {key: graft(draw, working.get(key), generated[key])}
    return generated


@pytest.mark.parametrize("operation", OPERATIONS, ids=lambda operation: operation.label)
def test_generated_requests(request, operation):
    client = request.getfixturevalue("service_with_workers" if RUN_JOBS else "service")
    statuses = []
    bodies = [body for _, body in examples_of(operation) if isinstance(body, dict)]
    tried = list(bodies)
    cases = st.one_of([operation.as_strategy(mode) for mode in GenerationMode])

    @seed(SEED)
    @settings(
        max_examples=EXAMPLES,
        deadline=None,
        database=None,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
    )
    @given(cases, st.data())
    def fuzz(case, data):
        def send(case):
            response = call(client, case)
            statuses.append(response.status_code)
            if response.status_code == 202:
                (address,) = response.headers["location"]
                if RUN_JOBS:
                    said = str(ended(client, address)) + client.get(f"{address}/result").text
                    assert "internal_error" not in said, case.as_curl_command()
                about(client, address.rpartition("/")[2])

        send(case)
        if bodies and isinstance(case.body, dict):
            for _ in range(3):
                body = graft(data.draw, data.draw(st.sampled_from(bodies)), case.body)
                if body not in tried:
                    tried.append(body)
                    send(operation.Case(body=body, media_type="application/json"))

    fuzz()
    assert statuses


@pytest.mark.parametrize(
    "operation", list(filter(examples_of, OPERATIONS)), ids=lambda operation: operation.label
)
def test_the_examples_and_all_that_is_said_of_their_jobs(service_with_workers, operation):
    client = service_with_workers
    for media_type, body in examples_of(operation):
        response = call(client, operation.Case(body=body, media_type=media_type))
        assert response.status_code in (200, 202), response.text
        if response.status_code == 202:
            job = ended(client, response.headers["location"][0])
            result = client.get(f"/v1/jobs/{job['id']}/result").raise_for_status()
            kinds()[job["kind"]].result.model_validate_json(result.content)
            assert about(client, job["id"])["GET /v1/jobs/{id}/result"] == 200


def test_all_that_is_said_of_an_unfinished_job(service):
    job_id = submit(service, "/v1/batches", batch(1)).rpartition("/")[2]
    assert about(service, job_id)["GET /v1/jobs/{id}/result"] == 409


def about(client, job_id):
    """Call every route of one job, deleting it last, and return their statuses."""
    routes = [operation for operation in OPERATIONS if "{id}" in operation.path]
    routes.sort(key=lambda operation: ("get", "post", "delete").index(operation.method.lower()))
    return {
        route.label: call(client, route.Case(path_parameters={"id": job_id})).status_code
        for route in routes
    }
