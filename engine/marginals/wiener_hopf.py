"""The Wiener–Hopf factors of a driver at an independent exponential time of rate q.

The supremum M and the drawdown from it are independent, and the drawdown is exponential with the
big root as its rate (Kyprianou, Fluctuations of Lévy Processes, chapters 6 and 8).
"""

import math
from typing import NamedTuple

import numpy as np

from engine.arrays import Complexes
from engine.errors import NotConverged
from engine.marginals.driver import Driver
from engine.marginals.jumps import triangular_jumps
from engine.marginals.model import Range
from engine.marginals.roots import first_guess, polish, rightmost, tail_weight
from engine.runtime.compile import kernel

_RATES = Range(1e-6, 1e9)
# A drift or a volatility that moves the path by less than this in the time 1/q is none.
_NEGLIGIBLE = 1e-12


class SupremumLaw(NamedTuple):
    """P(M > x) = Re Σ coefficients·exp(roots·x). Complex terms come in conjugate pairs."""

    coefficients: Complexes
    roots: Complexes

    @property
    def atom(self) -> float:
        """P(M = 0), which is zero when σ > 0 or μ > 0."""
        return max(0.0, 1.0 - float(self.coefficients.sum().real))


def big_root(driver: Driver, q: float) -> float:
    """Return β₁(q), the rate of the drawdown: infinite for a driver that only rises."""
    return _factors(driver, q)[0]


def supremum_law(driver: Driver, q: float) -> SupremumLaw:
    """Return the law of the driver's supremum up to an exponential time of rate q."""
    return _factors(driver, q)[1]


def _factors(driver: Driver, q: float) -> tuple[float, SupremumLaw]:
    _RATES.check(q, "q")
    mu = float(driver.mu) if abs(driver.mu) > _NEGLIGIBLE * q else 0.0
    sigma = float(driver.sigma) if driver.sigma > _NEGLIGIBLE * math.sqrt(q) else 0.0
    settled, big, coefficients, roots = _solve(mu, sigma, triangular_jumps(driver), complex(q))
    if not settled:
        raise NotConverged(f"two roots of these statics coincide at q = {q:g}; try another q")
    return big, SupremumLaw(coefficients, roots)


@kernel
def _solve(
    mu: float, sigma: float, jumps: Complexes, q: complex
) -> tuple[bool, float, Complexes, Complexes]:
    roots = first_guess(mu, sigma, jumps, q)
    settled = polish(mu, sigma, jumps, q, roots, np.empty((3, roots.size), np.complex128))
    big = rightmost(roots) if sigma > 0.0 or mu < 0.0 else -1
    count = roots.size - (big >= 0)
    coefficients, small = np.empty(count, np.complex128), np.empty(count, np.complex128)
    for slot in range(count):
        j = slot + (0 <= big <= slot)
        coefficients[slot], small[slot] = tail_weight(jumps, roots, big, j), roots[j]
    return settled, roots[big].real if big >= 0 else math.inf, coefficients, small
