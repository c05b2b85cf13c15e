from datetime import date, timedelta

import numpy as np
import pytest

from engine.errors import InvalidInput, NoSolution
from engine.market.bootstrap import bootstrap
from engine.market.dates import Clock, Convention
from engine.market.discount import DiscountCurve
from engine.market.hazard import HazardCurve
from engine.market.legs import cds_legs
from engine.market.market import Market
from engine.market.quotes import CreditCurve, NegativeHazard, Quote
from tests import quantlib_cds as reference

TENORS = ["6M", "1Y", "2Y", "3Y", "4Y", "5Y", "7Y", "10Y"]
PAPER = Market(Clock(Convention.YEAR_FRACTION), DiscountCurve.flat(0.04))


def dated(day, rate=0.04):
    return Market(Clock(Convention.ISDA, day), DiscountCurve.flat(rate))


def spreads(recovery=0.4, **by_tenor):
    return CreditCurve(recovery, [Quote(t[1:], spread_bp=s) for t, s in by_tenor.items()])


@pytest.mark.parametrize("spread_bp", [0, 1e-300, 1, 250, 40_000, 1e6])
def test_with_no_interest_the_hazard_is_the_spread_over_the_loss(spread_bp):
    market = Market(PAPER.clock, DiscountCurve.flat(0.0))
    fitted = bootstrap(spreads(0.25, _1Y=spread_bp, _5Y=spread_bp, _30Y=spread_bp), market)
    assert fitted.hazards == pytest.approx(spread_bp / 1e4 / 0.75, rel=1e-5, abs=0)
    assert fitted.hazards[0] == pytest.approx(spread_bp / 1e4 / 0.75, rel=1e-12, abs=0)


def test_random_hazards_come_back_from_their_own_quotes_in_any_order():
    random = np.random.default_rng(1)
    for case in range(400):
        market = dated(date(2005, 1, 1) + timedelta(int(random.integers(9000))), 0.03)
        market = Market(
            market.clock if case % 2 else PAPER.clock,
            DiscountCurve.flat(random.uniform(-0.02, 0.2)),
        )
        hazards = 10 ** random.uniform(-4, 0.2) * random.uniform(0, 1, 8)
        hazards[random.integers(8)] = 0.0  # on the very edge of a negative hazard
        truth = HazardCurve([market.clock.time(tenor) for tenor in TENORS], hazards)
        recovery, quotes = random.uniform(0, 0.9), []
        for tenor in TENORS:
            protection, annuity = cds_legs(market, tenor, truth)
            paid = (1 - recovery) * protection
            by_spread = Quote(tenor, spread_bp=1e4 * paid / annuity)
            by_upfront = Quote(tenor, upfront=paid - 0.05 * annuity, coupon_bp=500)
            quotes.append(by_spread if random.random() < 0.5 else by_upfront)
        shuffled = [quotes[i] for i in random.permutation(8)]
        fitted = bootstrap(CreditCurve(recovery, shuffled), market)
        assert fitted.hazards == pytest.approx(hazards, abs=1e-8)
        assert [shuffled[i] for i in fitted.order] == quotes


@pytest.mark.parametrize("day", [date(2009, 5, 21), date(2024, 2, 7), date(2024, 9, 18)])
@pytest.mark.parametrize("rate", [-0.006, 0.0, 0.07])
@pytest.mark.parametrize(
    ("level", "slope", "recovery", "tolerance"),
    [(30, 0.3, 0.4, 1e-9), (900, -0.04, 0.1, 1e-7), (400, 0.1, 0.7, 1e-7), (9e3, 0.004, 0.3, 2e-5)],
)
def test_quantlib_values_every_pillar_at_par(day, rate, level, slope, recovery, tolerance):
    # The gap grows with the hazard: QuantLib reads survival for the last coupon a day out.
    market = dated(day, rate)
    quotes = [Quote(t, spread_bp=level * (1 + slope * i)) for i, t in enumerate(TENORS[:4])]
    hazards = bootstrap(CreditCurve(recovery, quotes), market).hazards.tolist()
    dates = [market.clock.date(quote.maturity) for quote in quotes]
    discount = reference.flat_discount(day, rate)
    for quote, maturity in zip(quotes, dates, strict=True):
        terms = (quote.spread_bp / 1e4, recovery, discount, dates, hazards)
        assert reference.upfront(day, maturity, *terms) == pytest.approx(0, abs=tolerance)


def test_a_quoted_spread_stands_for_the_upfront_of_its_flat_curve():
    day = date(2025, 5, 14)
    market, first = dated(day), Quote("1Y", spread_bp=80)
    upfront = reference.quoted_upfront(
        day, date(2030, 6, 20), 0.05, 0.4, reference.flat_discount(day, 0.04), 0.031
    )
    by_spread, by_upfront = (
        bootstrap(CreditCurve(0.4, [first, Quote("5Y", coupon_bp=500, **level)]), market)
        for level in ({"quoted_spread_bp": 310}, {"upfront": upfront})
    )
    assert by_spread.hazards == pytest.approx(by_upfront.hazards, abs=1e-8)
    assert abs(by_spread.par_spreads_bp[1] - 310) > 1


@pytest.mark.parametrize("market", [PAPER, dated(date(2024, 4, 16))])
def test_the_refusals_start_exactly_where_no_hazard_reaches(market):
    first = bootstrap(spreads(_1Y=900), market)

    def spread_with(hazard):
        curve = HazardCurve([first.times[0], 9], [first.hazards[0], hazard])
        protection, annuity = cds_legs(market, "3Y", curve)
        return 6e3 * protection / annuity

    lowest, highest = spread_with(0), spread_with(1e4)
    for reachable in (lowest + 1e-6, highest - 1e-3):
        fitted = bootstrap(spreads(_3Y=reachable, _1Y=900), market)
        assert fitted.par_spreads_bp == pytest.approx([900, reachable], rel=1e-12)
    for spread_bp, code in ((lowest - 1e-6, "negative_hazard"), (highest + 1e-3, "quote_too_high")):
        with pytest.raises(NoSolution, match="3Y") as refusal:
            bootstrap(spreads(_3Y=spread_bp, _1Y=900), market)
        assert (refusal.value.code, refusal.value.path) == (code, ("quotes", 0))

    floor = {"on_negative_hazard": NegativeHazard.FLOOR}
    floored = bootstrap(spreads(_1Y=900, _3Y=100, _5Y=420), market, **floor)
    assert floored.par_spreads_bp == pytest.approx([900, lowest, 420], rel=1e-12)
    assert [(n.code, n.path) for n in floored.notices] == [("hazard_floored", ("quotes", 1))]
    with pytest.raises(NoSolution, match="too high"):
        bootstrap(spreads(_1Y=900, _3Y=highest + 1), market, **floor)


def test_a_bad_quote_beyond_the_horizon_is_not_used():
    curve = spreads(_10Y=10, _3Y=300, _5Y=320)
    assert bootstrap(curve, PAPER, through="5Y").maturities == ("3Y", "5Y")
    assert bootstrap(curve, PAPER, through=3.1).maturities == ("3Y", "5Y")
    with pytest.raises(NoSolution, match="10Y"):
        bootstrap(curve, PAPER, through=5.1)


@pytest.mark.parametrize("twin", ["5Y", "5y", "60M", "2029-06-20"])
def test_one_maturity_is_not_taken_twice_under_any_spelling(twin):
    curve = CreditCurve(0.4, [Quote("5Y", spread_bp=125), Quote(twin, spread_bp=131)])
    with pytest.raises(InvalidInput, match="5Y") as refusal:
        bootstrap(curve, dated(date(2024, 6, 14)))
    assert refusal.value.code == "duplicate_maturity"


@pytest.mark.parametrize("market", [PAPER, dated(date(2024, 4, 16))])
def test_a_flat_curve_solves_after_survival_has_vanished_and_says_so(market):
    fitted = bootstrap(CreditCurve(0.4, [Quote(t, spread_bp=50_000) for t in TENORS]), market)
    assert fitted.par_spreads_bp == pytest.approx(50_000, rel=1e-12)
    assert fitted.hazards == pytest.approx(5 / 0.6, rel=0.2)
    assert [notice.code for notice in fitted.notices] == ["hazard_undetermined"]
