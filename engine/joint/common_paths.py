"""Paths of the common jump factor, from scrambled Sobol nets.

The first coordinate of a net of n points is (path + u)/n. It gives the number of jumps and, within
that, their total size, so neighbouring paths are alike. Owen-scrambled Sobol coordinates then
give the ordered times and the shares of the total, in turn.
"""

import math
from functools import cache

import numpy as np
from scipy.special import pdtr

from engine.arrays import Floats, Ints, Singles
from engine.joint.path_jumps import NEVER
from engine.runtime.compile import kernel
from engine.runtime.lane_math import Words
from engine.runtime.lanes import LANES, store
from engine.runtime.random import Key, branch, fraction, nested_shuffle, reversed_bits, uniform
from engine.runtime.words import bits_of, counting_from

#: A net has at most 2 to this power points.
NET_BITS = 16

#: Coordinates past these, and the sizes of jumps past these, are plain random numbers.
_SOBOL_COORDINATES = 16
_JUMPS_BY_QUANTILE = 32


@cache
def directions() -> Ints:
    """Return (coordinates, bits): Sobol's direction numbers, with their 32 bits reversed."""
    from scipy.stats import qmc  # slow to import, and most processes never need it

    points = qmc.Sobol(_SOBOL_COORDINATES, scramble=False).random_base2(NET_BITS)
    # The points come in Gray-code order, in which number 2^(k+1) − 1 is direction k alone.
    numbers = (points[2 ** np.arange(1, NET_BITS + 1) - 1].T * 2.0**32).astype(np.int64)
    return np.array([[int(f"{number:032b}"[::-1], 2) for number in row] for row in numbers])


def count_edges(mean: float) -> Floats:
    """Return P(fewer than k jumps) for k = 0, 1, …, closed at 1 where the rest is below 1e-15."""
    most = math.ceil(mean + 8.5 * math.sqrt(mean) + 12.0)
    return np.concatenate([[0.0], pdtr(np.arange(most), mean), [1.0]])


@kernel
def _erlang_quantile(jumps: int, tail: float) -> float:
    """Return the x that a sum of unit exponentials exceeds with the chance ``tail``."""
    x, target = float(jumps), math.log(tail)
    for _ in range(100):  # the log of the tail is concave, so Newton's steps cannot cycle
        term = total = 1.0
        for k in range(1, jumps):
            term *= x / k
            total += term
        step = (math.log(total) - x - target) * total / term
        x += step
        if jumps == 1 or abs(step) < 1e-5 * x:
            break
    return x


@kernel(inline=True)
def sobol_bits(sobol: Ints, coordinate: int, numbers: Words) -> Words:
    """Return one coordinate of the points with these numbers, unscrambled and its bits reversed."""
    x = bits_of(0.0)
    for bit in range(sobol.shape[1]):
        x ^= ((numbers >> bit) & 1) * sobol[coordinate, bit]
    return x


@kernel
def _fill_sobol(sobol: Ints, key: Key, first: int, used: int, points: Singles) -> None:
    paths = counting_from(first)
    for coordinate in range(min(used, sobol.shape[0])):
        x = sobol_bits(sobol, coordinate, paths)
        x = reversed_bits(nested_shuffle(branch(key, coordinate), x))
        store(points, coordinate * LANES, uniform(x))


@kernel
def _least(count: int, points: Singles, coordinate: int, lane: int, key: Key) -> float:
    """Return the least of ``count`` uniform numbers, from one coordinate of a path's point."""
    inside = coordinate < points.shape[0]
    u = points[coordinate, lane] if inside else fraction(branch(key, coordinate))
    return 1.0 - u if count == 1 else -math.expm1(math.log(u) / count)


@kernel
def fill_common_paths(
    edges: Floats,
    gamma: float,
    maturity: float,
    sobol: Ints,
    key: Key,
    first: int,
    net: int,
    points: Singles,
    times: Singles,
    sizes: Singles,
) -> None:
    """Fill (jumps + 1, lanes) ``times`` and ``sizes``, a path a lane, ending in ``NEVER``."""
    most = 0
    while most + 2 < edges.size and edges[most + 1] < (first + LANES) / net:
        most += 1
    _fill_sobol(sobol, branch(key, net), first, 2 * most, points)
    jumps = 0
    for lane in range(LANES):
        own = branch(key, first + lane)
        place = (first + lane + fraction(own)) / net
        while jumps < most and edges[jumps + 1] < place:
            jumps += 1
        time = left = 0.0
        if jumps:
            tail = (edges[jumps + 1] - place) / (edges[jumps + 1] - edges[jumps])
            left = _erlang_quantile(min(jumps, _JUMPS_BY_QUANTILE), min(max(tail, 1e-16), 1 - 1e-9))
            for extra in range(_JUMPS_BY_QUANTILE, jumps):
                left -= math.log(fraction(branch(own, 2 * jumps + extra)))
        for jump in range(jumps):
            later = jumps - jump - 1
            time += (maturity - time) * _least(later + 1, points, 2 * jump, lane, own)
            size = left * _least(later, points, 2 * jump + 1, lane, own) if later else left
            left -= size
            times[jump, lane], sizes[jump, lane] = time, gamma * size
        times[jumps, lane], sizes[jumps, lane] = NEVER, 0.0
