"""QuantLib's standard-model CDS, the independent reference of the market tests."""

import datetime

import QuantLib as ql

DAYS = ql.Actual365Fixed()
WEEKDAYS = ql.WeekendsOnly()


def to_ql(day):
    return ql.Date(day.day, day.month, day.year)


def set_today(day):
    ql.Settings.instance().evaluationDate = to_ql(day)
    return to_ql(day)


def standard_maturity(day, tenor):
    semi_annual = day >= datetime.date(2015, 12, 20)
    rule = ql.DateGeneration.CDS2015 if semi_annual else ql.DateGeneration.CDS
    return ql.cdsMaturity(to_ql(day), ql.Period(tenor), rule).to_date()


def flat_discount(day, rate):
    return ql.YieldTermStructureHandle(ql.FlatForward(set_today(day), rate, DAYS))


def contract(day, maturity, coupon):
    """Return a bought contract of unit notional."""
    today = set_today(day)
    dates = ql.Schedule(
        today,
        to_ql(maturity),
        ql.Period("3M"),
        WEEKDAYS,
        ql.Following,
        ql.Unadjusted,
        ql.DateGeneration.CDS,
        False,
    )
    return ql.CreditDefaultSwap(
        *(ql.Protection.Buyer, 1.0, 0.0, coupon, dates, ql.Following, ql.Actual360(), True, True),
        *(today, WEEKDAYS.advance(today, 3, ql.Days), ql.FaceValueClaim(), ql.Actual360(True)),
        *(True, today),
    )


def upfront(day, maturity, coupon, recovery, discount, dates, hazards):
    """Return the clean upfront on hazards that hold up to ``dates``."""
    swap = contract(day, maturity, coupon)
    curve = ql.HazardRateCurve([to_ql(d) for d in (day, *dates)], [hazards[0], *hazards], DAYS)
    curve.enableExtrapolation()
    handle = ql.DefaultProbabilityTermStructureHandle(curve)
    swap.setPricingEngine(ql.IsdaCdsEngine(handle, recovery, discount))
    return swap.fairUpfront()


def quoted_upfront(day, maturity, coupon, recovery, discount, spread):
    """Return the clean upfront of a quoted spread."""
    hazard = contract(day, maturity, spread).impliedHazardRate(
        0.0, discount, DAYS, recovery, 1e-13, ql.CreditDefaultSwap.ISDA
    )
    return upfront(day, maturity, coupon, recovery, discount, [maturity], [hazard])
