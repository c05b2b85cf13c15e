"""CDS contracts valued as the ISDA standard model does, many at a time."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from engine.arrays import Floats
from engine.errors import EngineError, InvalidInput, NoSolution, Notice, Path, within
from engine.market.bootstrap import bootstrap, widened
from engine.market.dates import Maturity
from engine.market.legs import Strip, legs_until, strip
from engine.market.market import Market
from engine.market.quotes import (
    MAX_COUPON_BP,
    MAX_SPREAD_BP,
    CreditCurve,
    NegativeHazard,
    bp_notices,
    check_bp,
    check_recovery,
    check_upfront,
)
from engine.market.schedule import Schedule, schedule
from engine.market.solve import SOLVED, TOO_HIGH, solve_flat
from engine.runtime.compile import kernel
from engine.runtime.threads import checkpoint

MAX_NOTIONAL = 1e15

_BP = 1e-4
#: Contracts in one kernel call.
_CHUNK = 512


class Side(StrEnum):
    """Whether protection is bought or sold."""

    BUY = "buy"
    SELL = "sell"


@dataclass(frozen=True, slots=True)
class Contract:
    """A CDS with a curve, or with a recovery and either a quoted spread or an upfront."""

    maturity: Maturity
    coupon_bp: float
    notional: float = 1.0
    side: Side = Side.BUY
    curve: CreditCurve | None = None
    recovery: float | None = None
    quoted_spread_bp: float | None = None
    upfront: float | None = None

    def __post_init__(self) -> None:
        check_bp(self.coupon_bp, MAX_COUPON_BP, "coupon_bp")
        if not 0 < self.notional <= MAX_NOTIONAL:
            detail = f"the notional must be above 0 and at most {MAX_NOTIONAL:g}; side gives a sign"
            raise InvalidInput(detail, "notional")
        if self.side not in (Side.BUY, Side.SELL):
            raise InvalidInput('the side is "buy" or "sell"', "side")
        if (self.curve is None) + (self.quoted_spread_bp is None) + (self.upfront is None) != 2:
            raise InvalidInput("give exactly one of curve, quoted_spread_bp and upfront")
        if self.curve is not None:
            if self.recovery is not None:
                raise InvalidInput("a contract with a curve takes the curve's recovery", "recovery")
            return
        if self.recovery is None:
            raise InvalidInput("a quoted spread or an upfront needs a recovery", "recovery")
        check_recovery(self.recovery, "recovery")
        if self.quoted_spread_bp is not None:
            check_bp(self.quoted_spread_bp, MAX_SPREAD_BP, "quoted_spread_bp")
        if self.upfront is not None:
            check_upfront(self.upfront, "upfront")


class Valuation(NamedTuple):
    """One contract's value. Amounts are in the currency of its notional."""

    schedule: Schedule
    #: Clean, per unit of notional, and positive when the buyer pays, for either side.
    upfront: float
    #: None if no flat hazard gives the upfront.
    quoted_spread_bp: float | None
    par_spread_bp: float
    #: The coupon accrued, positive for either side.
    accrued: float
    #: What the contract's side pays.
    cash_settlement: float
    #: None if no hazard reaches the quotes once they are 1 bp higher.
    cs01: float | None
    jump_to_default: float
    #: With paths from the contract.
    notices: tuple[Notice, ...]


def price_contracts(
    contracts: Sequence[Contract],
    market: Market,
    *,
    on_negative_hazard: NegativeHazard = NegativeHazard.FAIL,
) -> list[Valuation | EngineError]:
    """Return each contract's value, or the error that it alone met, with paths from the contract.

    An error is an ``InvalidInput`` for a maturity in the past or a curve with one maturity twice,
    and otherwise a ``NoSolution``.
    """
    results: dict[int, Valuation | EngineError] = {}
    by_curve: dict[CreditCurve, list[int]] = defaultdict(list)
    by_maturity: dict[Maturity, list[int]] = defaultdict(list)
    curves: dict[int, list[int]] = {}  # saves hashing a shared curve once for each contract
    for index, contract in enumerate(contracts):
        if contract.curve is None:
            by_maturity[contract.maturity].append(index)
            continue
        if id(contract.curve) not in curves:
            curves[id(contract.curve)] = by_curve[contract.curve]
        curves[id(contract.curve)].append(index)

    for indices in by_maturity.values():
        for start in range(0, len(indices), _CHUNK):
            checkpoint()
            chunk = indices[start : start + _CHUNK]
            priced = _price_quoted([contracts[index] for index in chunk], market)
            results.update(zip(chunk, priced, strict=True))
    for curve, indices in by_curve.items():
        priced = _price_on_curve([contracts[i] for i in indices], curve, market, on_negative_hazard)
        results.update(zip(indices, priced, strict=True))
    return [results[index] for index in range(len(contracts))]


def _lay_out(market: Market, maturity: Maturity) -> tuple[Schedule, Strip, tuple[Notice, ...]]:
    with within("maturity"):
        periods = schedule(market.clock, maturity)
    laid = strip(market, (float(periods.ends[-1]),))
    return periods, laid, market.clock.notices(maturity, "maturity")


def _price_quoted(contracts: list[Contract], market: Market) -> list[Valuation | EngineError]:
    """Value contracts of one maturity, each on its own flat hazard."""
    try:
        periods, laid, notices = _lay_out(market, contracts[0].maturity)
    except InvalidInput as error:
        return [error] * len(contracts)
    # None becomes NaN.
    rows = [(c.recovery, c.coupon_bp, c.upfront, c.quoted_spread_bp) for c in contracts]
    solved = _convert(laid.pieces, periods.accrued, laid.growth, np.array(rows, dtype=np.float64))
    return [
        _out_of_reach(contract, status, upfront, spread)
        if status
        else _value(
            contract, periods, contract.recovery or 0.0, (upfront, spread, spread, cs01), notices
        )
        for contract, (upfront, spread, cs01, status) in zip(
            contracts, solved.tolist(), strict=True
        )
    ]


def _price_on_curve(
    contracts: list[Contract], curve: CreditCurve, market: Market, policy: NegativeHazard
) -> list[Valuation | EngineError]:
    try:
        with within("curve"):
            fitted = bootstrap(curve, market, on_negative_hazard=policy)
    except EngineError as error:
        return [error] * len(contracts)
    shared, loss = tuple(notice.within("curve") for notice in fitted.notices), 1 - curve.recovery
    wider, reach = widened(curve, fitted, market)
    hazards = np.array([fitted.hazards, wider])

    results: list[Valuation | EngineError] = []
    for contract in contracts:
        checkpoint()
        try:
            periods, laid, notices = _lay_out(market, contract.maturity)
        except InvalidInput as error:
            results.append(error)
            continue
        terms = (laid.growth, loss, contract.coupon_bp * _BP)
        upfront, quoted, par, cs01 = _on_curve(
            laid.pieces, periods.accrued, fitted.times, hazards, *terms
        )
        figures = (upfront, quoted, par, cs01 if laid.times[0] <= reach else math.nan)
        notices += fitted.extrapolation(contract.maturity, float(laid.times[0]))
        results.append(_value(contract, periods, curve.recovery, figures, shared + notices))
    return results


def _value(
    contract: Contract,
    periods: Schedule,
    recovery: float,
    figures: tuple[float, float, float, float],
    notices: tuple[Notice, ...],
) -> Valuation:
    upfront, quoted, par, cs01 = figures
    notional = contract.notional if contract.side == Side.BUY else -contract.notional
    accrued = contract.coupon_bp * _BP * periods.accrued
    notices += bp_notices(contract.coupon_bp, "coupon_bp")
    notices += bp_notices(contract.quoted_spread_bp, "quoted_spread_bp")
    if math.isnan(quoted):
        notices += (Notice("no_quoted_spread", "no flat hazard gives this contract's upfront"),)
    if math.isnan(cs01):
        notices += (Notice("no_cs01", "no hazard reaches the quotes once they are 1 bp higher"),)
    return Valuation(
        periods,
        upfront,
        None if math.isnan(quoted) else quoted,
        par,
        accrued * contract.notional,
        (upfront - accrued) * notional,
        None if math.isnan(cs01) else cs01 * notional,
        (1.0 - recovery - upfront) * notional,
        notices,
    )


def _out_of_reach(contract: Contract, status: float, upfront: float, spread: float) -> NoSolution:
    path: Path
    if contract.upfront is None:
        given, path = f"the quoted spread {contract.quoted_spread_bp:g} bp", ("quoted_spread_bp",)
        nearest = f"{spread:.6g} bp"
    else:
        given, path, nearest = f"the upfront {contract.upfront:g}", ("upfront",), f"{upfront:.6g}"
    if status == TOO_HIGH:
        detail = f"{given} is too high at this recovery: even default at once gives {nearest}"
        return NoSolution(detail, *path, code="quote_too_high")
    detail = f"{given} needs a negative hazard: a name that cannot default gives {nearest}"
    return NoSolution(detail, *path, code="negative_hazard")


@kernel
def _convert(pieces: Floats, accrued: float, growth: float, rows: Floats) -> Floats:
    """Map rows (recovery, coupon, upfront, quoted spread) to (upfront, spread, cs01, status)."""
    out = np.empty((rows.shape[0], 4))
    for i in range(rows.shape[0]):
        loss, coupon, upfront, spread = 1.0 - rows[i, 0], rows[i, 1] * _BP, rows[i, 2], rows[i, 3]
        by_spread = math.isnan(upfront)
        running, paid = (spread * _BP, 0.0) if by_spread else (coupon, upfront)
        _, protection, annuity, status = solve_flat(pieces, accrued, growth, loss, running, paid)
        if by_spread or status != SOLVED:
            upfront = loss * protection - coupon * annuity
        if not by_spread or status != SOLVED:
            spread = loss * protection / annuity / _BP
        wider = (spread + 1.0) * _BP
        _, protection, annuity, reach = solve_flat(pieces, accrued, growth, loss, wider, 0.0)
        out[i, 0], out[i, 1], out[i, 3] = upfront, spread, status
        out[i, 2] = loss * protection - coupon * annuity - upfront if reach == SOLVED else math.nan
    return out


@kernel
def _on_curve(
    pieces: Floats,
    accrued: float,
    knots: Floats,
    hazards: Floats,
    growth: float,
    loss: float,
    coupon: float,
) -> tuple[float, float, float, float]:
    """Return the upfront, both spreads and the cs01; the rows of ``hazards`` are 1 bp apart."""
    protection, annuity, _ = legs_until(pieces, knots, hazards[1], math.inf, growth)
    bumped = loss * protection - coupon * (annuity - accrued)
    protection, annuity, _ = legs_until(pieces, knots, hazards[0], math.inf, growth)
    upfront = loss * protection - coupon * (annuity - accrued)
    par = loss * protection / (annuity - accrued) / _BP
    _, protection, annuity, status = solve_flat(pieces, accrued, growth, loss, coupon, upfront)
    quoted = math.nan if status == TOO_HIGH else loss * protection / annuity / _BP
    return upfront, quoted, par, bumped - upfront
