import csv
import io
import json

import pytest

from engine.errors import InvalidInput
from service.files.tables import to_csv


def rows(result, table=None):
    return list(csv.reader(io.StringIO(to_csv(result, table), newline="")))


def test_tranches_are_the_table_of_a_price_and_other_lists_can_be_asked_for():
    result = {
        "names": [{"id": "A", "at_bound": ["state", "mu"]}],
        "tranches": [{"attach": 0, "upfront": -0.1 / 3, "quote_error": None}],
        "warnings": [{"code": "x"}],
    }
    assert rows(result) == [["attach", "upfront", "quote_error"], ["0", repr(-0.1 / 3), ""]]
    assert rows(json.dumps(result).encode(), "names") == [["id", "at_bound"], ["A", "state mu"]]
    with pytest.raises(InvalidInput, match="names, tranches"):
        to_csv(result, "points")


def test_nested_lists_and_failed_items_each_get_rows():
    fitted = {
        "id": "A",
        "statics": {"mu": -1},
        "rmse": 1,
        "states": [{"date": "2024-01-02", "rmse": 2}, {"date": "2024-01-03", "rmse": 3}],
        "skipped": [{"date": "2024-01-04", "reason": "why"}],
    }
    assert to_csv({"names": [fitted, {"id": "B", "error": {"code": "no"}}]}).splitlines() == [
        "id,statics.mu,rmse,date,states.rmse,skipped.date,skipped.reason,error.code",
        "A,-1,1,2024-01-02,2,,,",
        "A,-1,1,2024-01-03,3,,,",
        "A,-1,1,,,2024-01-04,why,",
        "B,,,,,,,no",
    ]


def test_a_batch_shows_the_table_of_each_item():
    good = {"id": "a", "status": 200, "body": {"points": [{"time": 1}], "warnings": []}}
    bad = {"id": "b", "status": 422, "body": {"code": "bad", "errors": [{"pointer": "/x"}]}}
    assert to_csv({"results": [good, bad]}).splitlines() == [
        "id,status,time,code,pointer",
        "a,200,1,,",
        "b,422,,bad,/x",
    ]


def test_results_without_a_list_of_objects():
    discounts = {"2024-01-02": {"type": "treasury_par", "yields": {"1Y": 0.04}}}
    assert rows({"discounts": discounts})[1] == ["2024-01-02", "treasury_par", "0.04"]
    skew = {"dependence": {"detachments": [0.03, 0.07], "rhos": [0.3, 0.4]}}
    assert rows(skew) == [["detachment", "rho"], ["0.03", "0.3"], ["0.07", "0.4"]]
    assert rows({"id": "j", "progress": {"done": 1}}) == [["id", "progress.done"], ["j", "1"]]


@pytest.mark.parametrize("text", ["=SUM(A1)", "+x", "-x", "@x", " =1", "\t1", "\r=1", "-1"])
def test_text_stays_text_and_numbers_stay_numbers(text):
    header, row = rows({"names": [{"id": text, text: -1.5}]})
    assert header == ["id", "'" + text]
    assert row == ["'" + text, "-1.5"]


def test_no_formula_appears_where_a_spreadsheet_splits_at_semicolons():
    assert rows({"names": [{"id": "a;=1"}]})[1] == ["a;'=1"]
