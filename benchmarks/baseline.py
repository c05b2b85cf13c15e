"""The yardstick: the paper's Wiener–Hopf Monte Carlo as a plain scalar numba loop.

It is section 3.2 of the paper written down as it reads, with numba's own random numbers, in double
precision and on one thread. It shares no code with the engine, so tuning the engine cannot move it.
It takes ``lbm_exp`` and ``cramer_lundberg`` names of equal weight, and the paper's conventions.
"""

from datetime import date
from typing import Any

import numba
import numpy as np

from engine.arrays import Floats

PATHS = 32_000
Q = 16


def upfronts(board: dict[str, Any], *, paths: int = PATHS, seed: int = 0) -> Floats:
    """Return the tranches' upfronts for a ``tranches/price`` request with statics and states."""
    names, jump = board["names"], board["dependence"]
    rate = Q + jump["lambda_c"]
    laws = np.array([_factors(name.get("statics") or board["statics"], rate) for name in names])
    states = np.array([name["state"] for name in names], dtype=np.float64)
    quarters = round(4 * _years(board))
    counts = _count_laws(laws, states, jump["lambda_c"], jump["gamma"], quarters, paths, seed)

    losses = (1.0 - board.get("recovery", 0.4)) * np.arange(len(names) + 1) / len(names)
    ends = np.arange(1, quarters + 1) / 4.0
    at_end, at_middle = (np.exp(-board["discount"]["rate"] * t) for t in (ends, ends - 0.125))
    prices = []
    for tranche in board["tranches"]:
        width = tranche["detach"] - tranche["attach"]
        lost = counts @ np.clip(losses - tranche["attach"], 0.0, width) / width
        protection = at_middle @ np.diff(lost, prepend=0.0)
        annuity = 0.25 * at_end @ (1.0 - lost) + 0.125 * protection
        prices.append(protection - 1e-4 * tranche["coupon_bp"] * annuity)
    return np.array(prices)


def _years(board: dict[str, Any]) -> float:
    maturity = board["maturity"]
    if not isinstance(maturity, str):
        return float(maturity)
    if maturity[-1] in "Yy":
        return float(maturity[:-1])
    return (date.fromisoformat(maturity) - date.fromisoformat(board["valuation_date"])).days / 365


def _factors(statics: dict[str, Any], q: float) -> tuple[float, ...]:
    """Return the mean drawdown, then the supremum as a mixture: one weight, and two means."""
    mu, rate, eta = statics["mu"], statics["lambda_j"], statics["eta"]
    diffusion = [statics.get("sigma", 0.0) ** 2 / 2.0, -mu, -rate - q]
    roots = np.sort(np.roots(np.polyadd(np.polymul(diffusion, [1.0, eta]), [rate * eta])).real)
    if roots.size == 2:  # no volatility: the rest of the mass is an atom at zero
        return 1.0 / roots[1], 1.0 + roots[0] / eta, -1.0 / roots[0], 0.0
    far, near, big = roots
    return 1.0 / big, (1.0 + near / eta) * far / (far - near), -1.0 / near, -1.0 / far


@numba.njit
def _count_laws(
    laws: Floats, states: Floats, lambda_c: float, gamma: float, dates: int, paths: int, seed: int
) -> Floats:
    """Return (quarters, names + 1): the law of the number of defaults at each quarter's end."""
    np.random.seed(seed)
    names = states.size
    counts = np.zeros((dates, names + 1))
    barrier, position, supremum = np.empty(names), np.empty(names), np.empty(names)
    for _ in range(paths):
        for i in range(names):
            barrier[i] = states[i] + np.random.exponential()
            position[i] = supremum[i] = 0.0
        steps = 0
        while steps < dates * Q // 4:
            for i in range(names):
                mean = laws[i, 2] if np.random.random() < laws[i, 1] else laws[i, 3]
                peak = position[i] + mean * np.random.exponential()
                supremum[i] = max(supremum[i], peak)
                position[i] = peak - laws[i, 0] * np.random.exponential()
            if np.random.random() < lambda_c / (Q + lambda_c):
                size = gamma * np.random.exponential()
                for i in range(names):
                    position[i] += size
                    supremum[i] = max(supremum[i], position[i])
                continue
            steps += 1
            if steps % (Q // 4) == 0:
                defaults = 0
                for i in range(names):
                    defaults += supremum[i] >= barrier[i]
                counts[steps // (Q // 4) - 1, defaults] += 1.0 / paths
    return counts
