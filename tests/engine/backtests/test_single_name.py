import datetime
from datetime import date

import numpy as np
import pytest

from engine.backtests.design import Design
from engine.backtests.folds import Fold, Window, rolling_folds
from engine.backtests.inversions import Shape, score_inversions, shapes
from engine.backtests.ranking import pool
from engine.backtests.single_name import Errors, History, NameRecord, backtest_name
from engine.calibration.panel import PanelFit, fit_panel
from engine.marginals.marking import mark
from engine.marginals.models import BlackCox, Cir, CramerLundberg, LbmExp, Subordinator
from engine.marginals.term_structure import term_structure
from engine.market.bootstrap import bootstrap
from engine.market.dates import Clock
from engine.market.discount import DiscountCurve
from engine.market.market import Market
from engine.market.quotes import CreditCurve, Quote

DAY = datetime.timedelta(1)
TENORS = ("1Y", "3Y", "5Y", "10Y")
RATE = DiscountCurve.flat(0.03)


def spreads(model, state, day):
    points, _ = term_structure(
        model, state, TENORS, Clock("isda", day), discount=RATE, recovery=0.4
    )
    return [point.par_spread_bp for point in points]


def history(curves):
    """Return the history of spreads by date. A spread of None is not quoted."""
    markets = [Market(Clock("isda", day), RATE) for day in curves]
    quoted = [[Quote(*q) for q in zip(TENORS, c, strict=True) if q[1]] for c in curves.values()]
    days = [bootstrap(CreditCurve(0.4, q), m) for q, m in zip(quoted, markets, strict=True)]
    return History(list(curves), markets, days)


@pytest.fixture(scope="module")
def drifting():
    """Eight months of a CIR name whose long-run level rises week by week."""
    days = [date(2024, 1, 1) + 7 * week * DAY for week in range(35)]
    return history(
        {
            day: spreads(Cir(0.4, 0.03 + 2e-4 * week, 0.1), 0.01 + 0.003 * np.sin(week), day)
            for week, day in enumerate(days)
        }
    )


def test_the_papers_span_has_its_fourteen_folds():
    span = Window(date(2021, 5, 27), date(2025, 2, 13))
    folds = rolling_folds(span, fit_months=3, test_months=3)
    assert len(folds) == 14
    assert folds[0] == Fold(
        Window(span.first, date(2021, 8, 26)), Window(date(2021, 8, 27), date(2021, 11, 26))
    )
    assert folds[-1].test == Window(date(2024, 11, 27), span.last)
    assert Design(span, ("cir",)).buckets == [(1, 30), (31, 60), (61, 92)]


@pytest.mark.parametrize("first", [date(2023, 1, 31), date(2024, 2, 29), date(2023, 8, 30)])
@pytest.mark.parametrize(("fit", "test"), [(1, 1), (3, 1), (2, 5)])
def test_test_windows_tile_the_span_and_follow_their_fits(first, fit, test):
    folds = rolling_folds(Window(first, date(2026, 3, 1)), fit_months=fit, test_months=test)
    assert [f.test.first for f in folds] == [f.fit.last + DAY for f in folds]
    assert [f.test.first for f in folds[1:]] == [f.test.last + DAY for f in folds[:-1]]
    assert (folds[0].fit.first, folds[-1].test.last) == (first, date(2026, 3, 1))


def test_a_fold_is_a_fit_and_then_a_re_mark_of_each_day(drifting):
    dates = drifting.dates
    design = Design(Window(dates[0], date(2024, 3, 31)), ("cramer_lundberg",), 2, 1, 2, (1, 2))
    record = backtest_name(drifting, design)

    def scored(first, last):
        days = [
            day for d, day in zip(dates, drifting.days, strict=True) if first <= d.month <= last
        ]
        model = fit_panel("cramer_lundberg", days).model
        marks = [
            mark([(model, drifting.days[row])], drifting.markets[row], anchor=None)[0]
            for row, day in enumerate(dates)
            if day.month == 3
        ]
        return pytest.approx(np.mean([(m.rmse, m.mae) for m in marks], axis=0), rel=1e-6)

    for (errors,), first in ((record.rolling, 1), (record.swept[2], 1), (record.swept[1], 2)):
        assert [*errors.rmse, *errors.mae] == scored(first, 2)


def test_the_true_model_wins_and_drift_shows_as_staleness(drifting):
    span = Window(drifting.dates[0], drifting.dates[-1])
    design = Design(span, ("black_cox", "cir"), 1, 3, 4, (1, 2, 4))
    tables = pool({"A": backtest_name(drifting, design)}, design)
    assert (tables.order, tables.folds_won) == ([1, 0], (0, 3))
    assert tables.in_sample.rmse[1] < tables.rolling.rmse[1]
    for table in (tables.staleness, tables.sweep):
        young, middle, old = (score.rmse[1] for score in table.values())
        assert young < middle < old


def test_the_ranking_is_the_mean_over_folds_of_the_median_over_names():
    design = Design(Window(date(2024, 1, 1), date(2024, 9, 1)), ("cir", "jcir"))

    def record(**folds):
        errors = [Errors(int(key[1]), pair, pair) for key, pair in folds.items()]
        return NameRecord(errors, [(True, False)] * len(errors), aged={0: errors})

    names = {
        "stays": record(f0=(1, 4), f1=(10, 2)),
        "leaves": record(f0=(2, 5)),
        "wild": record(f0=(900, 6), f1=(20, 4)),
    }
    tables = pool(names, design)
    assert [(s.count, s.rmse) for s in tables.folds.values()] == [(3, (2, 5)), (2, (15, 3))]
    assert (tables.rolling.rmse, tables.order, tables.folds_won) == ((8.5, 4), [1, 0], (1, 1))
    assert (tables.staleness[0].rmse, tables.at_bound_share) == ((10, 4), (1, 0))


@pytest.mark.parametrize(
    ("model", "states", "inverts"),
    [
        (LbmExp(-1.0, 0.8, 0.4, 0.6), np.linspace(0, 6, 70), True),
        (CramerLundberg(-1.0, 0.4, 0.6), np.linspace(0, 6, 9), True),
        (Subordinator(0.01, 0.3, 1.2), np.linspace(0.1, 6, 9), False),
        (BlackCox(0.01, 0.3), np.linspace(0.1, 1.5, 9), True),
        (Cir(0.4, 0.04, 0.2), np.linspace(0.01, 0.08, 9), True),
    ],
)
def test_a_model_inverts_where_its_own_spreads_do(model, states, inverts):
    days = [date(2025, 3, 1) + row * DAY for row in range(len(states))]
    quoted = history(dict.fromkeys(days, (80, 90, 100, 110)))
    fit = PanelFit(model, states, states, states, ())
    found = [shape.models[0] for shape in shapes([fit], quoted.markets, quoted.days)]
    curves = [spreads(model, state, day) for state, day in zip(states, days, strict=True)]
    assert found == [curve[0] > curve[2] for curve in curves]
    assert set(found) == {False, inverts}


def test_a_flat_hazard_is_not_inverted_by_its_discount_curve():
    clock, model, states = Clock("isda", date(2024, 6, 3)), Subordinator(0.1, 0.3, 1.2), np.zeros(1)
    falling = DiscountCurve.from_zero_rates(clock, {"1Y": 0.055, "5Y": 0.04})
    (near, far), _ = term_structure(model, 0.0, ("1Y", "5Y"), clock, discount=falling, recovery=0.4)
    assert near.par_spread_bp > 1.0005 * far.par_spread_bp
    days = history({clock.valuation_date: (900, 800, 700, 700)}).days
    fit = PanelFit(model, states, states, states, ())
    assert shapes([fit], [Market(clock, falling)], days) == [Shape(700, True, (False,))]


def test_equal_quotes_are_not_inverted_and_both_tenors_are_needed():
    curves = [(x, x, x, x) for x in range(90, 110)] + [(101, 99, 100, 120), (None, 90, 80, 80)]
    quoted = history({date(2025, 3, 1) + row * DAY: curve for row, curve in enumerate(curves)})
    states = np.full(len(curves), 0.01)
    fit = PanelFit(Cir(0.4, 0.04, 0.2), states, states, states, ())
    found = shapes([fit], quoted.markets, quoted.days)
    assert [shape.inverted for shape in found] == [False] * 20 + [True]
    assert found[-1].spread_bp == 100


def test_each_inversion_takes_the_nearest_unused_control():
    inverted = [Shape(900, True, (True, False)), Shape(880, True, (True, True))]
    near = [Shape(890, False, (True, False)), Shape(700, False, (True, False))]
    far = [Shape(50, False, (False, True)), Shape(5_000, False, (False, True))]
    test = score_inversions(far + inverted + near, 2)
    assert (test.inverted, test.recalled) == (2, (2, 1))
    assert (test.controls, test.false_positives) == (2, (2, 0))
    assert score_inversions(inverted + far[:1], 2).controls == 1
