import copy
import csv
import datetime
import io
import math
import re
from html.parser import HTMLParser

import pytest

from engine.backtests import single_name
from engine.errors import EngineError, NotConverged, TooMuchWork
from service.calls.context import Context
from service.client import Client, Conflict, NotFound
from service.jobs.kind import kinds, run_here
from service.limits import Limits
from tests.service.jobs.support import FLAT, PATIENCE, batch

KIND = kinds()["backtests/single-name"]
HOSTILE = '=1+1</td><script>alert("x")</script>'


def name(id, level, weeks=range(26), distress=0):
    """Return weekly curves from 2024-01-01. With ``distress`` they invert every few weeks."""

    def day(week):
        quotes = [
            {
                "maturity": f"{years}Y",
                "spread_bp": level * (1 + 0.1 * math.sin(week)) * years ** (0.3 + week / 200)
                + distress * (week % 3) / math.sqrt(years),
            }
            for years in (1, 3, 5, 10)
        ]
        date = datetime.date(2024, 1, 1) + datetime.timedelta(weeks=week)
        return {"date": date.isoformat(), "curve": {"recovery": 0.4, "quotes": quotes}}

    return {"id": id, "panel": [day(week) for week in weeks]}


def request(*names, **fields):
    windows = {"fit_months": 2, "test_months": 1, "in_sample_months": 3, "sweep_months": [2, 3]}
    models = ["cramer_lundberg", "cir"]
    return {"names": list(names), "models": models, "discount": FLAT, **windows, **fields}


BODY = request(
    name(HOSTILE, 60),
    {"id": "<b>EMPTY", "panel": [{"date": "2024-01-08"}]},
    name("LEAVES", 300, range(12), distress=400),
    name("ENTERS", 90, range(15, 26)),
    name("GLIMPSED", 90, [3]),
)


@pytest.fixture(scope="module")
def client(service_with_workers):
    with Client(str(service_with_workers.base_url)) as connected:
        yield connected


@pytest.fixture(scope="module")
def job(client):
    started = client.backtest_single_name(BODY)
    client.wait(started, timeout=PATIENCE)
    return client.job(started)


def test_names_enter_leave_and_fail_alone(client, job):
    result = client.result(job)
    assert job.done == job.total == 5 * (4 + 1)
    assert [(f["test_start"], f["names"]) for f in result["folds"]] == [
        ("2024-03-01", 2),
        ("2024-04-01", 1),
        ("2024-05-01", 2),
        ("2024-06-01", 2),
    ]
    assert [each.get("folds") for each in result["names"]] == [4, None, 1, 2, 0]
    assert result["names"][1]["error"]["code"] == "no_usable_dates"
    warned = [(warning["code"], warning["pointer"]) for warning in result["warnings"]]
    assert warned == [("names_failed", "/names/1"), ("in_no_fold", "/names/4")]
    (test, _) = [row for row in result["inversions"] if row["sample"] == "in_sample"]
    assert (test["inverted"], test["controls"]) == (
        inverted := _inverted(BODY["names"][2]),
        inverted,
    )
    assert inverted > 0


def _inverted(entry):
    curves = [[q["spread_bp"] for q in day["curve"]["quotes"]] for day in entry["panel"]]
    return sum(curve[0] > curve[2] for curve in curves)


def test_the_order_of_names_and_dates_changes_nothing(client, job):
    names = [each | {"panel": each["panel"][::-1]} for each in BODY["names"][::-1]]
    turned, result = run_here(KIND, BODY | {"names": names}), client.result(job)
    assert turned.pop("names")[0] == result.pop("names")[-1]
    assert turned | {"warnings": []} == result | {"warnings": []}


def test_changing_later_data_changes_no_earlier_fold(client, job):
    """From 1 May on, every quote and rate differs, a name is new, and the history is longer."""
    before, later = client.result(job), copy.deepcopy(BODY)
    later["names"][0] = name(HOSTILE, 60, range(31))
    later["names"].append(name("NEW", 500, range(18, 31)))
    days = [day for each in later["names"] for day in each["panel"]]
    for day in days:
        for quote in day["curve"]["quotes"] if day["date"] >= "2024-05-01" else ():
            quote["spread_bp"] = 2 * quote["spread_bp"] + 40
    del later["discount"]
    later["discounts"] = {
        day["date"]: FLAT | ({"rate": 0.09} if day["date"] >= "2024-05-01" else {}) for day in days
    }
    after = run_here(KIND, later)
    assert after["folds"][:2] == before["folds"][:2]
    assert after["folds"][1]["test_end"] == "2024-04-30"
    assert after["folds"][2]["scores"] != before["folds"][2]["scores"]


def test_a_window_that_one_model_cannot_fit_is_left_out_for_all(monkeypatch):
    def failing(kind, days, start):
        if kind == "cir" and start is None and len(days) == 9:
            raise NotConverged("no")
        return fit(kind, days, start=start)

    fit = single_name.fit_panel
    monkeypatch.setattr(single_name, "fit_panel", failing)
    result = run_here(KIND, request(name("A", 60), sweep_months=[]))
    assert result["folds"][0]["test_start"] == "2024-04-01"
    (warning,) = result["warnings"]
    assert warning["code"] == "windows_failed"
    assert "2024-01-01 to 2024-02-29: cir: no" in warning["detail"]


def test_a_history_of_one_period_says_what_it_lacks():
    result = run_here(KIND, request(name("A", 60, range(11)), models=["cir"]))
    assert (result["window_sweep"], len(result["in_sample"])) == ([], 1)
    assert [warning["code"] for warning in result["warnings"]] == ["no_next_period"]


def test_the_tables_come_as_csv(client, job, service_with_workers):
    result = client.result(job)
    rows = list(csv.DictReader(io.StringIO(client.result_csv(job))))
    assert [(row["model"], float(row["rmse"])) for row in rows] == [
        (row["model"], row["rmse"]) for row in result["ranking"]
    ]

    def table(name):
        answer = service_with_workers.get(
            f"/v1/jobs/{job.id}/result", params={"table": name}, headers={"Accept": "text/csv"}
        )
        return list(csv.DictReader(io.StringIO(answer.raise_for_status().text)))

    assert float(table("folds")[7]["mae"]) == result["folds"][3]["scores"][1]["mae"]
    assert table("names")[0]["id"] == "'" + HOSTILE
    for other in ("in_sample", "staleness", "window_sweep", "inversions"):
        assert len(table(other)) == len(result[other]) > 0


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.texts.append(data)


def test_the_report_stands_alone_and_keeps_text_as_text(client, job, service_with_workers):
    answer = service_with_workers.get(f"/v1/jobs/{job.id}/report")
    assert answer.headers["Content-Type"] == "text/html; charset=utf-8"
    assert "default-src 'none'" in answer.headers["Content-Security-Policy"]
    assert answer.text == client.report(job)
    page, result = Page(answer.text), client.result(job)
    assert HOSTILE in page.texts
    assert any(text.startswith("<b>EMPTY: ") for text in page.texts)
    assert not re.search(r"<script|<link|<img|src=|href=|url\(|http:|https:", answer.text)
    for table in ("ranking", "in_sample", "staleness", "window_sweep"):
        assert {f"{1e4 * row['rmse']:,.1f}" for row in result[table]} <= set(page.texts)

    # The plot has a point for each model and fold, and a greater error lies higher.
    heights = [-float(given["cy"]) for tag, given in page.tags if tag == "circle"]
    models = [row["model"] for row in result["ranking"]][::-1]
    scores = [score for fold in result["folds"] for score in fold["scores"]]
    errors = [score["rmse"] for model in models for score in scores if score["model"] == model]
    assert [height for _, height in sorted(zip(errors, heights, strict=True))] == sorted(heights)


def test_only_a_finished_backtest_has_a_report(server):
    with Client(server.url) as client:
        queued, other = client.backtest_single_name(BODY), client.batch(batch(1))
        with pytest.raises(Conflict, match="queued"):
            client.report(queued)
        with pytest.raises(NotFound, match="only backtests"):
            client.report(other)
        client.delete(queued)
        client.delete(other)


@pytest.mark.parametrize(
    ("fields", "pointer", "words"),
    [
        ({"fit_months": 6}, "/fit_months", "leaves none to score"),
        ({"test_months": 0}, "/test_months", "1"),
        ({"models": ["cir", "cir"]}, "/models/1", "twice"),
        ({"models": ["phase_type"]}, "/models/0", "lbm_exp"),
        ({"sweep_months": [3, 4]}, "/sweep_months/1", "does not fit"),
        ({"names": [{"id": "A", "panel": []}]}, "/names", "empty"),
        ({"names": [name("A", 60, [0]), name("B", 60, [12])]}, "/fit_months", "no name"),
    ],
)
def test_a_design_that_cannot_run_is_refused_at_once(service, fields, pointer, words):
    refusal = service.post(KIND.path, json=BODY | fields)
    assert refusal.status_code == 422
    (fault,) = refusal.json()["errors"]
    assert (fault["pointer"], words in fault["detail"]) == (pointer, True), fault


def test_too_much_work_is_refused_by_the_plan():
    body = KIND.request.model_validate(request(name("A", 60), name("LONG", 60, range(400))))
    with pytest.raises(TooMuchWork, match=r"LONG.*MAX_PART_SECONDS"):
        KIND.plan(body, Context(limits=Limits(max_part_seconds=10)))


def test_with_no_usable_fold_the_job_fails_with_the_cause():
    days = [{"date": date} for date in ("2024-01-01", "2024-03-04")]
    with pytest.raises(EngineError, match=r"no name has .*A: none of its dates"):
        run_here(KIND, request({"id": "A", "panel": days}))
