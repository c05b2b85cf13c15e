"""The file routes, on a real server."""

import csv
import io
from http.client import HTTPConnection

import pytest

from service.limits import Limits
from tests.service.files.samples import as_workbook, example, quotes, rows_of

ROUTES = {"quotes": "names", "rates": "discounts", "tranches": "boards"}


@pytest.mark.parametrize("route", ROUTES)
def test_the_documented_example_works_and_unknown_options_are_refused(service, route):
    path = f"/v1/files/{route}"
    operation = service.get("/openapi.json").json()["paths"][path]["post"]
    text = operation["requestBody"]["content"]["text/csv"]["examples"]["Synthetic"]["value"]
    assert service.post(path, content=text).json()[ROUTES[route]]
    for query in ("units=bp", "unit=pips", "unit=bp&unit=percent", "date=0001-13-01"):
        refusal = service.post(f"{path}?{query}", content=text)
        assert refusal.status_code == 422
        assert query.partition("=")[0] in refusal.json()["detail"]


def test_a_workbook_gives_curves_that_the_pricing_calls_take(service):
    workbook = as_workbook({"Data": rows_of("quotes")})
    names = service.post("/v1/files/quotes", content=workbook).json()["names"]
    assert names == quotes(example("quotes"))["names"]
    discounts = service.post("/v1/files/rates", content=example("rates")).json()["discounts"]
    day = names[0]["panel"][0]
    body = {
        "valuation_date": day["date"],
        "curve": day["curve"],
        "discount": discounts[day["date"]],
    }
    pillars = service.post("/v1/cds/bootstrap", json=body).json()["pillars"]
    spreads = [quote["spread_bp"] for quote in day["curve"]["quotes"]]
    assert [pillar["par_spread_bp"] for pillar in pillars] == pytest.approx(spreads)


def test_a_refusal_points_to_its_option(service):
    pasted = "Name\t5Y\n=SUM(A1)\t1.5"
    options = {"date": "2024-01-02", "recovery": 0.4}
    refusal = service.post("/v1/files/quotes", content=pasted, params=options)
    assert (refusal.status_code, refusal.json()["code"]) == (422, "ambiguous_unit")
    assert refusal.json()["errors"][0]["pointer"] == "/unit"

    options["unit"] = "percent"
    headers = {"Accept": "text/csv"}
    table = service.post("/v1/files/quotes", content=pasted, params=options, headers=headers)
    assert list(csv.reader(io.StringIO(table.text)))[1:] == [
        ["'=SUM(A1)", "2024-01-02", "0.4", "5Y", "150.0"]
    ]


@pytest.mark.parametrize("recovery", ["40", "nan", "-1"])
def test_a_recovery_must_be_a_fraction(service, recovery):
    answer = service.post(f"/v1/files/quotes?recovery={recovery}", content=example("quotes"))
    assert answer.status_code == 422
    assert "recovery" in answer.json()["detail"]


def test_an_empty_body_is_refused(service):
    assert service.post("/v1/files/rates").json()["detail"] == "the file is empty"


def test_too_large_a_file_is_refused_before_it_is_sent(service):
    connection = HTTPConnection(service.base_url.host, service.base_url.port, timeout=10)
    headers = {"Content-Length": str(Limits().max_file_bytes + 1)}
    connection.request("POST", "/v1/files/quotes", headers=headers)
    assert connection.getresponse().status == 413
    connection.close()
