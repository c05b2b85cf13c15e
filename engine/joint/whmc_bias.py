"""The bias of ``whmc``, written as a question for a method that has none.

The scheme's only error is that it reads the exact process at an Erlang time, independent of it,
instead of at the date. So its mean is the true capped means averaged over that time, and its bias
is a weighted sum of true capped means on a grid of times. The weights nearly cancel on each exact
path, so a few thousand paths give a bias that whmc's own noise would hide in millions.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.special import gammainc

from engine.arrays import Floats
from engine.joint.query import LossQuery

#: The grid's spacing in √(q·t). Straight lines between its points add 1.5% to the bias.
_SPACING = 0.15


def bias_query(query: LossQuery, q: int, extrapolate: bool) -> LossQuery:
    """Return a query whose prices are the biases of ``query``'s prices at the rate ``q``."""
    # A slower clock has a larger bias with little more noise, so that one is measured and scaled.
    # The next term in 1/q, which the scaling gets wrong, is about a tenth of it at a rate of 4.
    rate = min(q, max(4, math.ceil(20.0 / query.times[-1]), min(q // 4, 16)))
    ticks = math.ceil(rate * query.times[-1])
    last = math.sqrt(ticks + 4.0 * math.sqrt(ticks) + 4.0)
    grid = np.union1d(np.arange(0.0, last, _SPACING) ** 2 / rate, query.times)
    grid = grid[np.isin(grid, query.times) | _clear_of(grid, query.times)]
    read = _reading(query.times, grid, rate)
    if extrapolate:
        read = 2.0 * _reading(query.times, grid, 2 * rate) - read
    error = (read - (grid == query.times[:, None])) * (rate / q) ** (2 if extrapolate else 1)
    weights = np.einsum("dg,vdc->vgc", error[:, 1:], query.price_weights)
    return replace(query, times=grid[1:], price_weights=weights)


def _clear_of(points: Floats, dates: Floats) -> Floats:
    return np.abs(points[:, None] / dates - 1.0).min(axis=1) > 1e-6


def _reading(dates: Floats, grid: Floats, q: int) -> Floats:
    """Return (dates, grid): the weight that the scheme's reading of a date puts on each time."""
    before, share = np.divmod(q * dates[:, None], 1.0)
    shortfall = (1.0 - share) * _shortfall(before, grid, q) + share * _shortfall(
        before + 1, grid, q
    )
    # The mean of a hat function is a second difference of E[(s − reading time)⁺].
    slopes = np.diff(shortfall, axis=1) / np.diff(grid)
    return np.diff(slopes, axis=1, prepend=0.0, append=1.0)


def _shortfall(ticks: Floats, times: Floats, q: int) -> Floats:
    reached = np.where(ticks > 0, gammainc(np.maximum(ticks, 1), q * times), 1.0)
    return times * reached - ticks / q * gammainc(ticks + 1, q * times)
