"""The exponential and the normal distribution function on lanes, to single precision."""

import math

import numpy as np
from scipy.special import erfcx

from engine.runtime.compile import kernel
from engine.runtime.lane_math import Lanes
from engine.runtime.lanes import fma, maximum, splat, where_below
from engine.runtime.words import bits_of, from_bits

# Adding this leaves a number's nearest integer in the low bits.
_ROUNDER = 1.5 * 2.0**23
# log 2 in two parts, the first short enough to be multiplied exactly.
_LOG_2 = (355 / 512, math.log(2.0) - 355 / 512)
_TAYLOR = tuple(1.0 / math.factorial(k) for k in range(7, -1, -1))

_SQUEEZE = 0.3


def _fit_tail() -> tuple[float, ...]:
    """Return P, highest power first, with Φ(−x) = t·P(2t − 1)·exp(−x²/2) at t = 1/(1 + 0.3x)."""
    nodes = np.polynomial.chebyshev.chebpts1(11)
    t = 0.5 * (nodes + 1.0)
    ratios = 0.5 * erfcx((1.0 / t - 1.0) / _SQUEEZE / math.sqrt(2.0)) / t
    return tuple(np.polyfit(nodes, ratios, 10).tolist())


_TAIL = _fit_tail()


@kernel(inline=True)
def _horner(coefficients: tuple[float, ...], x: Lanes) -> Lanes:
    total = splat(coefficients[0])
    for k in range(1, len(coefficients)):
        total = fma(total, x, coefficients[k])
    return total


@kernel(inline=True)
def exp(x: Lanes) -> Lanes:
    """Return the exponential of numbers from −87 to 87."""
    rounded = fma(x, 1.0 / math.log(2.0), _ROUNDER)
    twos = rounded - _ROUNDER
    rest = fma(twos, -_LOG_2[1], fma(twos, -_LOG_2[0], x))
    return _horner(_TAYLOR, rest) * from_bits((bits_of(rounded) + 127) << 23)


@kernel(inline=True)
def normal_cdf(x: Lanes) -> Lanes:
    """Return Φ(x). The far tails stop short of the subnormal numbers, which are slow."""
    t = 1.0 / fma(maximum(x, -x), _SQUEEZE, 1.0)
    tail = t * _horner(_TAIL, t + t - 1.0) * exp(maximum(-0.5 * x * x, -30.0))
    return where_below(x, 0.0, tail, 1.0 - tail)
