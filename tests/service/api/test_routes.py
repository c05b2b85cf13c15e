import csv
import io
import json
import re

import pytest

from service.calls.registry import calls
from tests.servers import wait_until
from tests.service.samples import BOOTSTRAP, QUOTES, problem

EXAMPLES = [(call.path, title) for call in calls().values() for title in call.examples]


@pytest.fixture(scope="module")
def document(service):
    return service.get("/openapi.json").json()


@pytest.mark.parametrize(("path", "title"), EXAMPLES)
def test_every_documented_example_works_as_json_and_as_csv(service, document, path, title):
    shown = document["paths"][path]["post"]["requestBody"]["content"]["application/json"]
    body = shown["examples"][title]["value"]
    response = service.post(path, json=body)
    assert response.status_code == 200, response.text
    calls()[path].response.model_validate_json(response.content)
    table = service.post(path, json=body, headers={"Accept": "text/csv"})
    assert table.headers["content-type"] == "text/csv; charset=utf-8"
    assert len(list(csv.reader(io.StringIO(table.text)))) > 1


def test_every_call_has_an_example_and_every_reference_resolves(document):
    assert all(call.examples for call in calls().values())
    used = set(re.findall(r"#/components/schemas/([^\"]+)", json.dumps(document)))
    assert used == set(document["components"]["schemas"])


def test_csv_has_the_same_digits_and_mentions_warnings(service):
    hazard = service.post(BOOTSTRAP, json=QUOTES).json()["pillars"][0]["hazard"]
    table = service.post(BOOTSTRAP, json=QUOTES, headers={"Accept": "text/csv"})
    assert float(next(csv.DictReader(io.StringIO(table.text)))["hazard"]) == hazard
    assert "x-warnings" not in table.headers
    odd = QUOTES | {"discount": {"type": "flat", "rate": 0.9}}
    (warning,) = service.post(BOOTSTRAP, json=odd).json()["warnings"]
    table = service.post(BOOTSTRAP, json=odd, headers={"Accept": "text/csv"})
    assert table.headers["x-warnings"] == warning["code"]


@pytest.mark.parametrize(
    ("accept", "given"),
    [
        ("*/*", "application/json"),
        ("application/json, text/csv", "application/json"),
        ("text/csv;q=0", "application/json"),
        ("application/json;q=0.5, TEXT/CSV", "text/csv"),
        ("text/csv; charset=utf-8, */*", "text/csv"),
    ],
)
def test_accept_chooses_the_form(service, accept, given):
    response = service.post(BOOTSTRAP, json=QUOTES, headers={"Accept": accept})
    assert response.headers["content-type"].startswith(given)


@pytest.mark.parametrize("headers", [{}, {"Content-Type": "application/x-www-form-urlencoded"}])
def test_plain_curl_needs_no_content_type(service, headers):
    assert service.post(BOOTSTRAP, content=json.dumps(QUOTES), headers=headers).status_code == 200


def test_every_refusal_is_a_problem(service):
    assert problem(service.get("/v1/nothing"), 404)["code"] == "not_found"
    assert problem(service.get("/static/docs/nothing.js"), 404)["code"] == "not_found"
    assert problem(wrong := service.get(BOOTSTRAP), 405)["code"] == "method_not_allowed"
    assert wrong.headers["allow"] == "POST"
    assert problem(service.post(BOOTSTRAP, content=b"\xff"), 422)["code"] == "invalid_json"
    assert "query" in problem(service.post(f"{BOOTSTRAP}?seed=1", json=QUOTES), 422)["detail"]
    assert "limit" in problem(service.get("/v1/jobs?limit=x"), 422)["detail"]
    problem(service.post(BOOTSTRAP, json=QUOTES, headers={"Content-Encoding": "gzip"}), 415)


def test_a_curve_that_needs_a_negative_hazard_points_at_the_quote(service):
    quotes = [{"maturity": "5Y", "spread_bp": 10}, {"maturity": "1Y", "spread_bp": 900}]
    body = QUOTES | {"curve": {"recovery": 0.4, "quotes": quotes}}
    (fault,) = problem(service.post(BOOTSTRAP, json=body), 422)["errors"]
    assert fault["pointer"].startswith("/curve/quotes/0")
    assert "5Y" in fault["detail"]


def test_the_docs_need_nothing_from_the_internet(service):
    page = service.get("/docs").text
    assert not re.search(r"https?://", page)
    assets = re.findall(r'(?:src|href)="([^"]+)"', page)
    assert [service.get(asset).status_code for asset in assets] == [200] * 3


def test_a_request_is_logged_and_counted_under_its_id(server):
    series = (
        f'elastic_credit_request_seconds_count{{method="POST",route="{BOOTSTRAP}",status="200"}}'
    )
    before = server.metric(series)
    response = server.client.post(BOOTSTRAP, json=QUOTES, headers={"X-Request-Id": "desk-42"})
    assert response.headers["x-request-id"] == "desk-42"
    (line,) = wait_until(lambda: [x for x in server.logs() if x.get("request_id") == "desk-42"])
    assert (line["path"], line["status"], line["team"]) == (BOOTSTRAP, 200, "default")
    assert server.metric(series) == before + 1
    replaced = server.client.get("/healthz", headers={"X-Request-Id": 'a "b"'})
    assert re.fullmatch("[0-9a-f]{16}", replaced.headers["x-request-id"])


def test_callers_cannot_add_to_the_series(service):
    service.get("/v1/jobs/chosen-by-caller")
    service.request("PURGE", "/chosen-by-caller")
    metrics = service.get("/metrics").text
    assert 'route="/v1/jobs/{id}"' in metrics
    assert not re.search("chosen-by-caller|PURGE", metrics)
