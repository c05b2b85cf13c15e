"""How the page's files are served. No browser is needed."""

import pytest

from tests.data import ROOT


def test_the_page_has_a_policy_that_allows_only_its_own_origin(service):
    response = service.get("/")
    assert response.headers["content-type"] == "text/html; charset=utf-8"
    policy = [rule.split() for rule in response.headers["content-security-policy"].split(";")]
    assert ["default-src", "'none'"] in policy
    assert {source for _, *sources in policy for source in sources} == {
        "'self'",
        "'none'",
        "'script'",
    }


def test_a_file_that_has_not_changed_is_not_sent_again(service):
    first = service.get("/desk/js/main.js")
    assert first.headers["content-type"].startswith("text/javascript")
    again = {"If-None-Match": first.headers["etag"]}
    assert service.get("/desk/js/main.js", headers=again).status_code == 304
    assert service.get("/desk/js/api.js", headers=again).status_code == 200


def test_the_examples_are_the_projects_own_and_the_library_has_its_licence(service):
    board = (ROOT / "examples" / "high_yield.json").read_bytes()
    assert service.get("/desk/examples/high_yield.json").content == board
    (library,) = (ROOT / "service" / "desk" / "vendor").iterdir()
    assert "MIT License" in service.get(f"/desk/vendor/{library.name}/LICENSE").text


@pytest.mark.parametrize("path", ["", "js", "absent.js", "%2e%2e/app.py", "examples/%2e%2e/run"])
def test_nothing_else_is_served(service, path):
    response = service.get(f"/desk/{path}")
    assert (response.status_code, response.json()["code"]) == (404, "not_found")
