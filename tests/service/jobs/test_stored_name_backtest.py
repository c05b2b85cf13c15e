"""``stored/name_backtest_1.json`` is never edited. It is a Redis with one synthetic backtest twice:
finished, and with one of its two names done."""

import json
from pathlib import Path

import pytest

from tests.service.jobs.support import reopened, result_of

SAMPLE = json.loads((Path(__file__).parent / "stored" / "name_backtest_1.json").read_text())


def test_a_stored_backtest_has_its_report_and_a_half_done_one_is_finished(tmp_path):
    with reopened(SAMPLE, tmp_path) as (_, client):
        half, whole = (f"/v1/jobs/{job['id']}" for job in client.get("/v1/jobs").json()["jobs"])
        stored, resumed = (result_of(client, job).json() for job in (whole, half))
        assert f"{1e4 * stored['ranking'][0]['rmse']:.1f}" in client.get(f"{whole}/report").text
    assert resumed["names"][0] == stored["names"][0]
    assert [row["rmse"] for row in resumed["ranking"]] == pytest.approx(
        [row["rmse"] for row in stored["ranking"]], rel=0.05
    )
