"""Panels with every kind of gap."""

import datetime

import numpy as np
import pytest

from engine.errors import EngineError
from service.jobs.kind import from_json, to_json
from service.jobs.panels import plan_panels, read_panel
from service.limits import Limits
from service.schemas.base import pointer
from service.schemas.panels import PanelName, PanelTerms

FLAT = {"type": "flat", "rate": 0.03}


def day(date, **spreads):
    quotes = [{"maturity": key[1:], "spread_bp": value} for key, value in spreads.items()]
    return {"date": date, "curve": {"recovery": 0.4, "quotes": quotes}}


def read(days, limits=None, **terms):
    name = PanelName.model_validate({"id": "ACME", "panel": days})
    terms = PanelTerms.model_validate(terms if "discounts" in terms else {"discount": FLAT} | terms)
    planned = plan_panels([name], terms, limits or Limits())
    return read_panel(*from_json(to_json([planned.panels[0], planned.terms])))


def test_gaps_are_skipped_and_listed():
    panel = read(
        [
            day("2024-03-08", _1Y=100, _5Y=150, _10Y=170),
            day("2024-03-04", _1Y=None, _60M=140, _10Y=160),
            day("2024-03-05"),
            {"date": "2024-03-06", "curve": None},
            day("2024-03-07", _1Y=900, _5Y=50),
        ]
    )
    assert [str(date) for date in panel.dates] == ["2024-03-04", "2024-03-08"]
    np.testing.assert_allclose(panel.days[0].par_spreads_bp, [140, 160], rtol=1e-9)
    assert [(gap.date.day, gap.maturities) for gap in panel.missing] == [(4, ["1Y"])]
    assert [skipped.date.day for skipped in panel.skipped] == [5, 6, 7]
    assert "no quotes" in panel.skipped[1].reason
    assert "the 5Y quote of 50 bp needs a negative hazard" in panel.skipped[2].reason
    assert [notice.code for notice in panel.notices] == ["dates_skipped"]


def test_a_floored_quote_is_pointed_at_where_the_request_has_it():
    days = [day(f"2024-03-0{n}", _6M=None, _1Y=900, _5Y=50) for n in (5, 4)]
    (notice,) = read(days, on_negative_hazard="floor").notices
    assert pointer(notice.path) == "/names/0/panel/1/curve/quotes/2"
    assert notice.detail.startswith("ACME: 2024-03-04: the 5Y quote")
    assert "1 more" in notice.detail


def test_a_bad_quote_beyond_max_maturity_does_not_cost_the_date():
    panel = read([day("2024-03-04", _1Y=500, _5Y=500, _10Y=20)], max_maturity="7Y")
    assert panel.days[0].maturities == ("1Y", "5Y")


def test_a_date_takes_the_latest_discount_within_a_week():
    rates = {"2024-03-01": 0.01, "2024-03-04": 0.04, "2024-03-20": 0.09}
    panel = read(
        [day(f"2024-03-{n:02}", _5Y=100) for n in (3, 4, 11, 12)],
        discounts={date: {"type": "flat", "rate": rate} for date, rate in rates.items()},
    )
    used = [-np.log(market.discount.factor(np.array([1.0]))[0]) for market in panel.markets]
    np.testing.assert_allclose(used, [0.01, 0.04, 0.04])
    assert [skipped.date for skipped in panel.skipped] == [datetime.date(2024, 3, 12)]


GOOD = day("2024-03-04", _5Y=100)


@pytest.mark.parametrize(
    ("days", "terms", "code", "place"),
    [
        ([GOOD, GOOD], {}, "duplicate_date", "/names/0/panel/1/date"),
        (
            [day("2024-03-04", _1Y=None, _5Y=-3)],
            {},
            "invalid_input",
            "/names/0/panel/0/curve/quotes/1/spread_bp",
        ),
        (
            [{"date": "2024-03-04", "curve": {"quotes": GOOD["curve"]["quotes"]}}],
            {},
            "invalid_input",
            "/names/0/panel/0/curve/recovery",
        ),
        ([GOOD], {"discount": None}, "invalid_input", "/discount"),
        ([GOOD], {"discount": FLAT | {"rate": 4.2}}, "invalid_input", "/discount/rate"),
        ([GOOD], {"discounts": {"2023-01-01": FLAT}}, "invalid_input", "/discounts"),
        (
            [GOOD, day("2024-03-05")],
            {"limits": Limits(max_dates=1)},
            "limit_exceeded",
            "/names/0/panel",
        ),
        ([], {}, "no_usable_dates", "/names/0/panel"),
        ([day("2024-03-04")], {}, "no_usable_dates", "/names/0/panel"),
    ],
)
def test_refusals_point_at_their_cause(days, terms, code, place):
    with pytest.raises(EngineError) as refusal:
        read(days, **terms)
    assert (refusal.value.code, pointer(refusal.value.path)) == (code, place)
