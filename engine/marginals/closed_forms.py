"""The default curves of the benchmark models, which need no inversion."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_ndtr

from engine.arrays import Floats
from engine.marginals.model import ClosedForm


class FirstPassage(ClosedForm):
    """Black–Cox: default when x0 + μt + σB first reaches zero. The state is x0."""

    def __init__(self, times: Floats, *, mu: float, sigma: float) -> None:
        super().__init__(times)
        self._drift = mu * times
        self._deviation = np.maximum(sigma * np.sqrt(times), 1e-100)
        self._tilt = -2.0 * mu / sigma**2

    def hazard_and_slope(self, states: ArrayLike) -> tuple[Floats, Floats]:
        # By reflection, survival is Φ(d) − e^(tilt·x0)·Φ(d − 2·x0/deviation). Either factor of the
        # second term can overflow alone, so both terms are kept as logarithms.
        start = np.asarray(states, dtype=np.float64)[..., None]
        distance = (self._drift + start) / self._deviation
        direct = log_ndtr(distance)
        reflected = self._tilt * start + log_ndtr((self._drift - start) / self._deviation)
        gap = np.minimum(reflected - direct, -1e-16)
        kept = -np.expm1(gap)
        log_kept = np.where(gap < -1.0, np.log1p(-np.exp(np.minimum(gap, -1.0))), np.log(kept))
        density = np.exp(-0.5 * distance**2 - direct) / (math.sqrt(2.0 * math.pi) * self._deviation)
        return -(direct + log_kept), (self._tilt * np.exp(gap) - 2.0 * density) / kept


class AffineIntensity(ClosedForm):
    """A square-root intensity with exponential jumps of mean γ at the rate α. The state is λ0.

    The cumulative hazard is B(t)·λ0 + κθ∫B + α∫γB/(1 + γB), where B' = 1 − κB − σ²B²/2.
    """

    def __init__(
        self,
        times: Floats,
        *,
        kappa: float,
        theta: float,
        sigma: float,
        alpha: float = 0.0,
        gamma: float = 0.0,
    ) -> None:
        super().__init__(times)
        rate = math.sqrt(kappa**2 + 2.0 * sigma**2)
        decayed = -np.expm1(-rate * times) / rate
        bend = sigma**2 / (rate + kappa)

        def integral(c: float) -> Floats:
            # ∫ decayed/(1 − c·decayed) dt. The textbook form divides by c, which is zero when
            # σ = 0 and, for the jumps, when σ² = 2γ(κ + γ).
            logarithm = decayed if abs(c) < 1e-100 else -np.log1p(-c * decayed) / c
            return np.maximum(times - logarithm, 0.0) / (rate - c)

        self._loading = decayed / (1.0 - bend * decayed)
        self._level = kappa * theta * integral(bend)
        if alpha > 0.0:
            self._level += alpha * gamma * integral(bend - gamma)

    def hazard_and_slope(self, states: ArrayLike) -> tuple[Floats, Floats]:
        start = np.asarray(states, dtype=np.float64)[..., None]
        hazard = self._level + start * self._loading
        return hazard, np.zeros_like(hazard) + self._loading
