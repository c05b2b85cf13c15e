from datetime import date

import numpy as np
import pytest
from scipy.integrate import quad

from engine.market.dates import Clock, Convention
from engine.market.discount import DiscountCurve
from engine.market.hazard import HazardCurve
from engine.market.legs import cds_legs
from engine.market.market import Market
from engine.market.schedule import schedule
from engine.market.smooth_legs import smooth_legs

CLOCKS = [Clock(Convention.YEAR_FRACTION), Clock(Convention.ISDA, date(2025, 2, 11))]
MARKETS = [
    Market(clock, DiscountCurve.from_zero_rates(clock, {"1M": -0.01, "1Y": 0.03, "4Y": 0.07}))
    for clock in CLOCKS
]
MATURITIES = ["3M", 0.6, "1Y", "5Y", "10Y"]


def by_quadrature(market, maturity, survival, density, kinks=()):
    """Return both legs straight from their definitions."""
    periods, factor = schedule(market.clock, maturity), market.discount.factor
    protection = annuity = 0.0
    for i, (start, end) in enumerate(zip(periods.starts, periods.ends, strict=True)):
        owed = periods.accrual_rate * (periods.accrual_offset - start) + periods.accrued * (i == 0)
        inside = [t for t in (*market.discount.times, *kinks) if start < t < end]
        rule = {"a": start, "b": end, "points": inside or None, "epsabs": 1e-13, "epsrel": 1e-11}
        paid = quad(lambda t: factor(t) * density(t), **rule)[0]
        timed = quad(lambda t: t * factor(t) * density(t), **rule)[0]
        protection += paid
        annuity += owed * paid + periods.accrual_rate * timed
        annuity += periods.accruals[i] * survival(end) * factor(periods.payments[i])
    settled = factor(periods.settlement_time)
    return protection / settled, annuity / settled - periods.accrued


@pytest.mark.parametrize("market", MARKETS)
@pytest.mark.parametrize("hazards", [[0.01, 0.05, 0.0], [2.0, 0.37, 9.0], [0.0, 0.0, 0.0]])
def test_the_closed_form_is_the_integral(market, hazards):
    curve = HazardCurve([0.4, 1.0, 2.7], hazards)

    def density(t):
        return hazards[int(t > 0.4) + int(t > 1.0)] * curve.survival(t)

    for maturity in (0.1, "3Y", 4.4):
        expected = by_quadrature(market, maturity, curve.survival, density, curve.times)
        assert cds_legs(market, maturity, curve) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("excess", [0.0, 1e-14, -1e-9, 1e-5, 0.399, 0.401])
def test_the_legs_hold_where_a_negative_rate_cancels_the_hazard(excess):
    hazard, market = 0.006 + excess, Market(CLOCKS[0], DiscountCurve.flat(-0.006))
    curve = HazardCurve([1], [hazard])
    expected = by_quadrature(market, "2Y", curve.survival, lambda t: hazard * curve.survival(t))
    assert cds_legs(market, "2Y", curve) == pytest.approx(expected, rel=1e-13)


@pytest.mark.parametrize("market", MARKETS)
@pytest.mark.parametrize(("hazard", "tolerance"), [(0.001, 1e-12), (0.3, 1e-9), (10.0, 1e-6)])
def test_smooth_legs_are_the_exact_ones_on_one_hazard(market, hazard, tolerance):
    curve = HazardCurve([1], [hazard])
    exact = np.array([cds_legs(market, maturity, curve) for maturity in MATURITIES]).T
    for fine in (False, True):
        legs = smooth_legs(market, MATURITIES, fine=fine)
        values = np.array(legs.value(curve.default_probability(legs.times)))
        assert values == pytest.approx(exact, rel=1e-11 if fine else tolerance)


@pytest.mark.parametrize("market", MARKETS)
@pytest.mark.parametrize("scale", [0.05, 1.0])
def test_smooth_legs_follow_a_square_root_start(market, scale):
    def survival(t):
        return np.exp(-scale * np.sqrt(t))

    legs = smooth_legs(market, MATURITIES[:4])
    protection, annuity = legs.value(1 - survival(legs.times))
    for m, maturity in enumerate(MATURITIES[:4]):
        exact = by_quadrature(
            market, maturity, survival, lambda t: scale / 2 * survival(t) / t**0.5
        )
        assert protection[m] / annuity[m] == pytest.approx(exact[0] / exact[1], rel=1e-6)


@pytest.mark.parametrize("market", MARKETS)
def test_the_fine_grid_prices_a_kink_to_a_hundredth_of_a_basis_point(market):
    legs = smooth_legs(market, ["5Y"], fine=True)
    for kink in np.linspace(0.3, 5.05, 20):
        curve = HazardCurve([kink, 6], [0.01, 0.1])
        protection, annuity = legs.value(curve.default_probability(legs.times))
        exact = cds_legs(market, "5Y", curve)
        assert protection / annuity == pytest.approx(exact.protection / exact.annuity, abs=1e-6)


def test_tomorrow_needs_only_the_maturities_own_times_anew():
    today, tomorrow = (
        smooth_legs(Market(Clock(Convention.ISDA, day), DiscountCurve.flat(0.04)), ["1Y", "5Y"])
        for day in (date(2025, 2, 11), date(2025, 2, 12))
    )
    assert sorted(set(tomorrow.times) - set(today.times)) == [311 / 365, 1772 / 365]
    assert today.times.size <= 40
