"""The hazard curves that a board's names are marked to, and the changes made to them."""

from dataclasses import replace

import numpy as np

from engine.arrays import Floats
from engine.errors import Notice, within
from engine.market.bootstrap import Bootstrapped, bootstrap
from engine.market.hazard import HazardCurve
from engine.market.legs import cds_legs
from engine.tranches.board import Board
from engine.tranches.pool import Pool

_HIGHEST_HAZARD = 30.0


def market_curves(board: Board, pool: Pool) -> tuple[list[Bootstrapped | None], list[Notice]]:
    """Return the survivors' curves, as far as the board's maturity needs them, and warnings."""
    curves: list[Bootstrapped | None] = [None] * len(pool.names)
    notices: list[Notice] = []
    for index in np.argsort(pool.positions).tolist():  # so that the first bad name is reported
        name, place = pool.names[index], ("names", pool.positions[index], "curve")
        if name.curve is not None:
            with within(*place, name=name.id):
                curves[index] = found = bootstrap(
                    name.curve,
                    board.market,
                    on_negative_hazard=board.on_negative_hazard,
                    through=board.maturity,
                )
            notices += [notice.within(*place, name=name.id) for notice in found.notices]
    return curves, notices


def implied_curve(
    board: Board, times: Floats, probabilities: Floats, recovery: float
) -> Bootstrapped:
    """Return the curve through a model's default probabilities, as if it had been quoted."""
    cumulative = -np.log1p(-np.minimum(probabilities, -np.expm1(-_HIGHEST_HAZARD)))
    hazards = np.diff(np.maximum.accumulate(cumulative), prepend=0.0) / np.diff(times, prepend=0.0)
    curve = HazardCurve(times, hazards)
    spreads = np.full(times.size, _spread_bp(board, curve, recovery))
    return Bootstrapped(curve, recovery, (*times[:-1].tolist(), board.maturity), spreads, (), ())


def with_hazards(curve: Bootstrapped, hazards: Floats) -> Bootstrapped:
    """Return a curve with other hazards on the same pillars. Its pillars' spreads are stale."""
    return replace(curve, hazard_curve=HazardCurve(curve.times, hazards))


def spread_bp(board: Board, curve: Bootstrapped) -> float:
    """Return a curve's par spread to the board's maturity."""
    return _spread_bp(board, curve.hazard_curve, curve.recovery)


def _spread_bp(board: Board, curve: HazardCurve, recovery: float) -> float:
    protection, annuity = cds_legs(board.market, board.maturity, curve)
    return 1e4 * (1.0 - recovery) * protection / annuity
