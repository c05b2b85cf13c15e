"""Paths of the common factor: one stratum for each number of jumps, and a Sobol net in each.

A tranche's pay is close to a step in the total size of the jumps, so that total is the first
coordinate, and it is drawn more densely where the step is. The jumps then follow from the largest
down, each with its time and its share. Everything moves smoothly with λ_c and γ.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from engine.arrays import Floats
from engine.joint.conditional.nets import scrambled_nets
from engine.marginals.driver import CommonJump

#: Independent scrambles of each net, whose spread gives the standard error.
SCRAMBLES = 8

_NEGLIGIBLE = 1e-7
# Large batches fill the kernel's tiles better, and small ones share out better among threads.
_BATCHES, _SMALLEST, _LARGEST = 8, 256, 1024
_MOST_PROBABILITIES = 16_000_000
_CELLS = 512


class Piece(NamedTuple):
    """Points ``first`` to ``first + points`` of every scramble of one stratum's net."""

    jumps: int
    first: int
    points: int

    @property
    def scenarios(self) -> int:
        """The number of scenarios in the piece. The stratum of no jumps has just the one."""
        return self.points * SCRAMBLES if self.jumps else 1


@dataclass(frozen=True)
class Factor:
    """The common factor up to a maturity, and the choices that fix its scenarios."""

    jump: CommonJump
    maturity: float
    #: A total of jumps that takes a typical name to its barrier.
    reach: float
    seed: int

    def strata(self) -> dict[int, float]:
        """Return the probability of each number of jumps. The last takes what is left out."""
        mean = self.jump.lambda_c * self.maturity
        chances: dict[int, float] = {}
        count, log_chance = 0, -mean
        while count <= mean or log_chance > math.log(_NEGLIGIBLE):
            if count == 0 or log_chance > math.log(_NEGLIGIBLE):
                chances[count] = math.exp(log_chance)
            count += 1
            log_chance += math.log(mean / count) if mean > 1e-300 else -math.inf
        chances[max(chances)] += 1.0 - sum(chances.values())
        return chances

    def nets(self, scenarios: int) -> dict[int, int]:
        """Return a net size for each stratum, in powers of two that come to about ``scenarios``."""
        worth = {n: (chance * min(n, 4)) ** 0.6 for n, chance in self.strata().items() if n}
        sizes = dict.fromkeys(worth, 1)
        spare = scenarios // SCRAMBLES - len(sizes)
        while affordable := [n for n in sizes if sizes[n] <= spare]:
            best = max(affordable, key=lambda n: worth[n] / sizes[n])
            if 4.0 * worth[best] / sizes[best] < max(worth[n] / sizes[n] for n in sizes):
                break
            spare -= sizes[best]
            sizes[best] *= 2
        return {0: 1} | sizes

    def draw(self, pieces: list[Piece]) -> tuple[Floats, Floats, Floats]:
        """Return the pieces' jump times and sizes, padded with NaN, and their relative weights."""
        shape = (sum(piece.scenarios for piece in pieces), max(piece.jumps for piece in pieces))
        times, sizes, weights = np.full(shape, np.nan), np.zeros(shape), np.ones(shape[0])
        for piece, rows in rows_of(pieces):
            if n := piece.jumps:
                times[rows, :n], sizes[rows, :n], weights[rows] = self._draw(piece)
        return times, sizes, weights

    def _draw(self, piece: Piece) -> tuple[Floats, Floats, Floats]:
        n = piece.jumps
        points = scrambled_nets(2 * n, piece.first, piece.points, SCRAMBLES, self.seed)
        # Sorted shares of a flat Dirichlet law are tail sums of another's k-th share over k.
        left = np.ones((len(points), n + 1))
        left[:, 1:n] = np.cumprod(points[:, 2::2] ** (1.0 / np.arange(n - 1, 0, -1)), axis=1)
        left[:, n] = 0.0
        shares = np.cumsum((-np.diff(left) / np.arange(1, n + 1))[:, ::-1], axis=1)[:, ::-1]
        when = points[:, 1::2]
        total, density = self._totals(n, points[:, 0])
        # Names drift away from their barriers, so later jumps meet the step at a larger total.
        stretch = 0.9 + 0.2 * (shares * when).sum(axis=1)
        total *= stretch
        weights = np.exp(_log_gamma_density(total, n)) * stretch / density
        order = np.argsort(when, axis=1)
        sizes = np.take_along_axis(shares, order, axis=1) * (self.jump.gamma * total[:, None])
        return np.take_along_axis(when, order, axis=1) * self.maturity, sizes, weights

    def _totals(self, n: int, uniforms: Floats) -> tuple[Floats, Floats]:
        """Return totals in units of γ, and their density, which is linear between fine knots."""
        knots, widths, heights, below = _density_of_totals(n, self.jump.gamma / self.reach)
        target = uniforms * below[-1]
        cell = np.minimum(np.searchsorted(below, target, side="right"), _CELLS) - 1
        rest, low = target - below[cell], heights[cell]
        density = np.sqrt(low**2 + 2.0 * rest * (heights[cell + 1] - low) / widths[cell])
        return knots[cell] + 2.0 * rest / (low + density), density / below[-1]


@lru_cache(maxsize=512)
def _density_of_totals(n: int, unit: float) -> tuple[Floats, Floats, Floats, Floats]:
    """Return knots, their gaps, the heights and the areas below, with γ as ``unit`` reaches."""
    knots = np.linspace(0.0, 1.0, _CELLS + 1) ** 2 * (n + 7.0 * math.sqrt(n) + 16.0)
    knots[0] = 1e-300
    own, x = np.exp(_log_gamma_density(knots, n)), knots * unit
    focused = own**0.7 * (0.6 + x) / (1.0 + (x / 1.8) ** 4)
    heights = 0.8 * focused / np.trapezoid(focused, knots) + 0.2 * own
    widths = np.diff(knots)
    below = np.concatenate([[0.0], np.cumsum(0.5 * (heights[1:] + heights[:-1]) * widths)])
    return knots, widths, heights, below


def _log_gamma_density(x: Floats, shape: int) -> Floats:
    return (shape - 1) * np.log(x) - x - math.lgamma(shape)


def batches(done: Mapping[int, int], wanted: Mapping[int, int], rows: int) -> list[list[Piece]]:
    """Return the points that take nets from one size to another, in batches, the dearest first.

    ``rows`` is the number of probabilities in a scenario, which bounds a batch's memory.
    """
    points = sum(size - done.get(jumps, 0) for jumps, size in wanted.items())
    most = max(1, min(_LARGEST, _MOST_PROBABILITIES // rows) // SCRAMBLES)
    count = 2 * math.ceil(points / (2 * most))
    room = min(max(math.ceil(points / max(count, _BATCHES)), _SMALLEST // SCRAMBLES), most)
    result: list[list[Piece]] = []
    free = 0
    for jumps in sorted(wanted, reverse=True):
        first = done.get(jumps, 0)
        while first < wanted[jumps]:
            if not free:
                result.append([])
                free = room
            taken = min(free, wanted[jumps] - first)
            result[-1].append(Piece(jumps, first, taken))
            first, free = first + taken, free - taken
    return result


def rows_of(pieces: list[Piece]) -> Iterator[tuple[Piece, slice]]:
    """Yield each piece of a batch with the scenarios that it takes up."""
    first = 0
    for piece in pieces:
        yield piece, slice(first, first + piece.scenarios)
        first += piece.scenarios
