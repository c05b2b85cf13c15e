import re

import pytest

from tests.servers import Server, wait_until
from tests.service.samples import BATCH, BOOTSTRAP, QUOTES, problem


def bearer(key):
    return {"Authorization": f"Bearer {key}"}


@pytest.fixture(scope="module")
def keyed(tmp_path_factory):
    keys = "rates:hush-old,rates:hush-new,credit:hush-other"
    folder = tmp_path_factory.mktemp("server")
    with Server(folder, api_keys=keys, log_level="debug", ready=False) as server:
        yield server


def test_only_the_probes_and_the_pages_are_open(keyed):
    paths = keyed.client.get("/openapi.json").json()["paths"]
    statuses = {
        (method, path): keyed.client.request(method, path).status_code
        for path, operations in paths.items()
        for method in operations
    }
    assert {path for (_, path), code in statuses.items() if code != 401} == {"/healthz", "/readyz"}
    assert keyed.client.get("/docs").status_code == 200
    assert keyed.client.get("/static/docs/swagger-ui.css").status_code == 200


@pytest.mark.parametrize(
    "value", [b"", b"Bearer", b"Bearer hush", b"Basic hush-old", b"Bearer \xe9"]
)
def test_a_wrong_key_is_refused(keyed, value):
    response = keyed.client.post(BOOTSTRAP, json=QUOTES, headers={"Authorization": value})
    assert problem(response, 401)["code"] == "unauthorized"
    assert response.headers["www-authenticate"] == "Bearer"


def test_a_job_belongs_to_the_team_whichever_of_its_keys_is_used(keyed):
    job = keyed.client.post("/v1/batches", json=BATCH, headers=bearer("hush-old"))
    address = job.headers["location"]
    assert keyed.client.get(address, headers=bearer("hush-new")).status_code == 200
    problem(keyed.client.get(address, headers=bearer("hush-other")), 404)


def test_keys_are_never_logged(keyed):
    keyed.client.get("/v1/jobs?key=hush-old", headers=bearer("hush-wrong"))
    keyed.client.get("/hush-old", headers=bearer("hush-old"))
    last = keyed.client.get("/metrics", headers=bearer("hush-other"))
    wait_until(lambda: last.headers["x-request-id"] in keyed.log_text())
    assert "credit" in {line.get("team") for line in keyed.logs()}
    assert not re.search("hush", keyed.log_text() + keyed.output() + last.text)


def test_with_keys_a_proxy_may_use_any_name(keyed):
    headers = bearer("hush-old") | {"Host": "pricing.invalid"}
    assert keyed.client.get("/v1/jobs", headers=headers).status_code == 200


@pytest.mark.parametrize(
    ("headers", "code"),
    [
        ({"Origin": "https://other.invalid"}, "cross_site"),
        ({"Origin": "null"}, "cross_site"),
        ({"Origin": "http://127.0.0.1:1"}, "cross_site"),
        ({"Sec-Fetch-Site": "cross-site"}, "cross_site"),
        ({"Sec-Fetch-Site": "same-site"}, "cross_site"),
        ({"Host": "other.invalid:8000", "Sec-Fetch-Site": "same-origin"}, "host_not_allowed"),
        ({"Host": "127.0.0.1.other.invalid"}, "host_not_allowed"),
        ({"Host": "192.0.2.7:8000"}, "host_not_allowed"),
        ({"Host": "0.0.0.0:8000"}, "host_not_allowed"),
    ],
)
def test_without_keys_another_site_cannot_drive_the_service(service, headers, code):
    assert problem(service.post(BOOTSTRAP, json=QUOTES, headers=headers), 403)["code"] == code
    assert problem(service.get("/v1/jobs", headers=headers), 403)["code"] == code
    assert service.get("/docs", headers=headers).headers["x-frame-options"] == "DENY"


def test_its_own_page_can(server):
    for headers in (
        {"Origin": server.url},
        {"Origin": server.url, "Sec-Fetch-Site": "same-origin"},
        {"Host": "LOCALHOST:1"},
        {"Host": "[::1]:8000"},
    ):
        assert server.client.post(BOOTSTRAP, json=QUOTES, headers=headers).status_code == 200
