"""Jobs over HTTP."""

import csv
import io
import json
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest

from tests.servers import Server
from tests.service.jobs.support import batch, bootstrap_body, panels, result_of, submit

RED, RED_ROTATED, BLUE = ({"Authorization": f"Bearer {key}"} for key in ("r1", "r2", "b1"))


@pytest.fixture(scope="module")
def teams(tmp_path_factory):
    """A server with two teams, room for three jobs each, and no workers."""
    settings = {"api_keys": "red:r1,red:r2,blue:b1", "max_queued_jobs": 3, "max_batch_items": 5}
    with Server(tmp_path_factory.mktemp("server"), ready=False, **settings) as server:
        yield server


@pytest.fixture
def red(teams):
    with httpx.Client(base_url=teams.url, headers=RED, timeout=120, trust_env=False) as client:
        yield client
        for team in (RED, BLUE):
            for job in client.get("/v1/jobs", headers=team).json()["jobs"]:
                client.delete(f"/v1/jobs/{job['id']}", headers=team)


def test_a_batch_item_gets_what_its_route_gives_and_fails_alone(service_with_workers):
    client = service_with_workers
    calls = [
        ("/v1/cds/bootstrap", bootstrap_body(80)),
        ("/v1/cds/bootstrap", bootstrap_body(-1)),
        ("/v1/cds/bootstrap", {"curve": 1}),
        ("/v1/cds/bootstrap", None),
        ("/v1/cds/bootstrap", bootstrap_body(10**400)),
        ("/v1/cds/bootstrap", bootstrap_body(0.01)),
    ]
    requests = [{"id": f"=é {n}", "path": p, "body": b} for n, (p, b) in enumerate(calls)]
    address = submit(
        client, "/v1/batches", {"requests": [*requests, {"path": "/v1/batches", "body": batch(1)}]}
    )
    result = result_of(client, address).json()
    *items, nested = result["results"]
    for request, item in zip(requests, items, strict=True):
        direct = client.post(request["path"], content=json.dumps(request["body"]))
        assert item == {"id": request["id"], "status": direct.status_code, "body": direct.json()}
    assert [item["status"] for item in items] == [200, 422, 422, 422, 422, 200]
    assert (nested["id"], nested["status"]) == (None, 404)
    assert [(warning["code"], warning["pointer"]) for warning in result["warnings"]] == [
        ("items_failed", "/requests/1"),
        ("items_warned", "/requests/5"),
    ]
    table = client.get(f"{address}/result", headers={"Accept": "text/csv"})
    assert {row["status"] for row in csv.DictReader(io.StringIO(table.text))} == {
        "200",
        "404",
        "422",
    }
    job = client.get(address).json()
    assert job["created_at"] <= job["finished_at"] < job["expires_at"]
    assert client.post(f"{address}/cancel").json() == job


def test_the_life_of_a_job_that_never_runs(red):
    accepted = red.post("/v1/batches", json=batch(2))
    job, address = accepted.json(), accepted.headers["Location"]
    assert address == f"/v1/jobs/{job['id']}"
    assert (job["kind"], job["status"]) == ("batches", "queued")
    assert job["progress"] == {"done": 0, "total": 2}
    assert red.get(address, params={"wait": 0.1}).json() == job
    early = red.get(f"{address}/result")
    assert (early.status_code, early.json()["code"]) == (409, "job_not_finished")
    assert red.post(f"{address}/cancel").json()["status"] == "cancelled"
    assert red.delete(address).status_code == 204
    assert red.get(address).status_code == red.delete(address).status_code == 404


def test_long_polls_hold_no_thread_and_end_with_the_job(red):
    address = submit(red, "/v1/batches", batch(1))
    with ThreadPoolExecutor(60) as pool:  # more than the server has threads
        polls = [pool.submit(red.get, address, params={"wait": 100}) for _ in range(60)]
        for _ in range(20):
            assert red.get(address).json()["status"] == "queued"
        assert not any(poll.done() for poll in polls)
        red.post(f"{address}/cancel")
        assert {poll.result().json()["status"] for poll in polls} == {"cancelled"}


def test_a_long_poll_is_answered_when_the_service_stops(start_server):
    server = start_server(ready=False)
    address = submit(server.client, "/v1/batches", batch(1))
    with httpx.Client(base_url=server.url, timeout=200) as client, ThreadPoolExecutor(1) as pool:
        client.get(address)  # so that the poll has its connection already
        poll = pool.submit(client.get, address, params={"wait": 150})
        for _ in range(5):
            server.client.get(address, params={"wait": 0.1})
        assert server.stop() == 0
        assert poll.result().json()["status"] == "queued"


def test_a_team_sees_only_its_own(red):
    key = {"Idempotency-Key": "tonight"}
    address = submit(red, "/v1/batches", batch(1), headers=key)
    for method, suffix in (("GET", ""), ("GET", "/result"), ("POST", "/cancel"), ("DELETE", "")):
        assert red.request(method, address + suffix, headers=BLUE).status_code == 404
    assert red.get("/v1/jobs", headers=BLUE).json()["jobs"] == []
    assert submit(red, "/v1/batches", batch(2), headers=key | BLUE) != address
    assert submit(red, "/v1/batches", batch(1), headers=key | RED_ROTATED) == address
    assert red.get(address, headers=RED_ROTATED).json()["status"] == "queued"


def test_a_calibration_is_unknown_to_another_team(red):
    request = panels(1, 1)
    job = submit(red, "/v1/calibrations/single-name", request).rpartition("/")[2]
    names = [{"id": "N0", "curve": request["names"][0]["panel"][0]["curve"]}]
    body = {"calibration": job, "names": names, "discount": request["discount"]}
    for team, code in ((RED, "calibration_not_ready"), (BLUE, "unknown_calibration")):
        assert red.post("/v1/single-name/remark", json=body, headers=team).json()["code"] == code


def test_an_idempotency_key_makes_one_job_of_one_request(red):
    key = {"Idempotency-Key": "a:b *"}
    with ThreadPoolExecutor(8) as pool:
        (address,) = set(
            pool.map(lambda _: submit(red, "/v1/batches", batch(2), headers=key), range(8))
        )
    respelled = json.dumps(batch(2), indent=3, sort_keys=True)
    assert red.post("/v1/batches", content=respelled, headers=key).headers["Location"] == address
    other = red.post("/v1/batches", json=batch(1), headers=key)
    assert (other.status_code, other.json()["code"]) == (422, "idempotency_key_reused")
    too_long = {"Idempotency-Key": "k" * 256}
    assert red.post("/v1/batches", json=batch(1), headers=too_long).status_code == 422
    assert len(red.get("/v1/jobs").json()["jobs"]) == 1


def test_a_full_queue_answers_429_and_the_listing_is_paged(teams, red):
    addresses = [submit(red, "/v1/batches", batch(1)) for _ in range(3)]
    refused = red.post("/v1/batches", json=batch(1))
    assert (refused.status_code, refused.json()["code"]) == (429, "queue_full")
    assert int(refused.headers["Retry-After"]) > 0
    assert teams.metric('elastic_credit_jobs{status="queued"}', headers=RED) == 3
    first = red.get("/v1/jobs", params={"limit": 2}).json()
    second = red.get("/v1/jobs", params={"limit": 2, "cursor": first["next_cursor"]}).json()
    assert [f"/v1/jobs/{job['id']}" for job in first["jobs"] + second["jobs"]] == addresses[::-1]
    assert second["next_cursor"] is None


@pytest.mark.parametrize(
    ("body", "place"),
    [
        ({"requests": []}, "/requests"),
        (batch(6), "/requests"),
        ({"requests": batch(1)["requests"] * 2}, "/requests/1/id"),
        ({"requests": [{"body": {}}]}, "/requests/0/path"),
    ],
)
def test_a_malformed_request_makes_no_job(red, body, place):
    refused = red.post("/v1/batches", json=body)
    assert (refused.status_code, refused.json()["errors"][0]["pointer"]) == (422, place)
    assert red.get("/v1/jobs").json()["jobs"] == []


@pytest.mark.parametrize("query", ["limit=0", "cursor=-1", "cursor=1e9", "cursor=1%0A"])
def test_a_bad_listing_option_is_refused(red, query):
    assert red.get(f"/v1/jobs?{query}").status_code == 422


def test_an_odd_id_or_wait_is_refused(red):
    address = submit(red, "/v1/batches", batch(1))
    for odd in (f"{address}:inputs", "/v1/jobs/*", "/v1/jobs/%00"):
        assert red.get(odd).json()["code"] == "job_not_found"
    for wait in ("nan", "inf", "-1", "301"):
        assert red.get(address, params={"wait": wait}).status_code == 422
