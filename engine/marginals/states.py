"""The states whose forward hazards lie closest to bootstrapped ones: the paper's hazard RMSE."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Protocol, Self

import numpy as np

from engine.arrays import Floats, Ints
from engine.marginals.model import Marginal, Range
from engine.market.bootstrap import Bootstrapped
from engine.runtime.threads import checkpoint

_RUNGS = 56
_VALLEYS = 3
_MAX_STEPS = 80
_ROWS_AT_ONCE = 512


@dataclass(frozen=True, eq=False)
class HazardTargets:
    """The forward hazards of D curves, scaled so that the length of a row of errors is its RMSE.

    Curves with fewer pillars than the longest are padded with zeros.
    """

    #: (D, P, K): takes a model's cumulative hazards at its K times to its scaled forward hazards.
    operator: Floats
    #: (D, P): the market's.
    hazards: Floats

    @classmethod
    def of(cls, curves: Sequence[Bootstrapped]) -> Self:
        """Return the targets for models that are each read at their own curve's pillars."""
        width = max(curve.times.size for curve in curves)
        times, hazards = np.full((len(curves), width), np.inf), np.zeros((len(curves), width))
        for row, curve in enumerate(curves):
            times[row, : curve.times.size] = curve.times
            hazards[row, : curve.times.size] = curve.hazards
        quoted = times < np.inf
        scale = quoted / np.sqrt(quoted.sum(axis=1, keepdims=True))
        starts = np.zeros_like(times)
        starts[:, 1:] = np.where(quoted[:, 1:], times[:, :-1], 0.0)
        difference = np.eye(width) - np.eye(width, k=-1)
        return cls((scale / (times - starts))[:, :, None] * difference, scale * hazards)

    def rows(self, chosen: Ints | slice) -> Self:
        """Return the targets of some of the curves."""
        return type(self)(self.operator[chosen], self.hazards[chosen])

    def forward(self, cumulative: Floats) -> Floats:
        """Return scaled forward hazards (..., D, P) of cumulative ones (..., D, K)."""
        return np.matvec(self.operator, cumulative)


class Curves(Protocol):
    """The cumulative hazards and their slopes, of D curves at K times."""

    def scan(self, ladders: Floats) -> Floats:
        """Return (2, R, D, K) at the states (D, R); or (2, R, 1, K) if all curves are alike."""

    def read(self, rows: Ints, states: Floats) -> Floats:
        """Return (2, N, K) of N of the curves, each at its own state."""


def least_rmse_states(
    curves: Sequence[Marginal], ranges: Sequence[Range], targets: HazardTargets
) -> Floats:
    """Return for each curve the state of least RMSE in its whole range.

    The loss can have several valleys, so a ladder of states finds them, and the deepest few are
    followed to the bottom.
    """
    found = []
    for first in range(0, len(curves), _ROWS_AT_ONCE):
        part = slice(first, first + _ROWS_AT_ONCE)
        listed = _Listed(curves[part], targets.operator.shape[2])
        found.append(solve_states(listed, ranges[part], targets.rows(part)))
    return np.concatenate(found)


def solve_states(curves: Curves, ranges: Sequence[Range], targets: HazardTargets) -> Floats:
    """Do as ``least_rmse_states`` does, on a few hundred curves that are read together."""
    ladders = np.array([_ladder(admissible) for admissible in ranges])
    scan = curves.scan(ladders)
    by_curve = scan.reshape(2 * _RUNGS, *scan.shape[2:]).transpose(1, 0, 2)
    forwards = by_curve @ targets.operator.transpose(0, 2, 1)
    errors, slopes = forwards.transpose(1, 0, 2).reshape(2, _RUNGS, *targets.hazards.shape)
    errors -= targets.hazards
    losses, gradients = np.vecdot(errors, errors), np.vecdot(errors, slopes)
    best = losses.argmin(axis=0)
    states, least = ladders[np.arange(best.size), best], losses.min(axis=0)

    # A valley lies where the gradient turns. The chord between its rungs tells how deep it is.
    chords = errors[1:] - errors[:-1]
    lengths = np.vecdot(chords, chords) + 1e-300
    along = np.clip(-np.vecdot(errors[:-1], chords), 0.0, lengths) / lengths
    nearest = errors[:-1] + along[..., None] * chords
    turns = (gradients[:-1] < 0.0) & (gradients[1:] >= 0.0)
    depths = np.where(turns, np.vecdot(nearest, nearest), np.inf)
    rivals = np.minimum(np.partition(depths, _VALLEYS - 1, axis=0)[_VALLEYS - 1], 4.0 * least)
    rungs, rows = np.nonzero(turns & (depths <= rivals))
    if not rows.size:
        return states
    low, high = ladders[rows, rungs], ladders[rows, rungs + 1]
    start = low + np.clip(along[rungs, rows], 0.01, 0.99) * (high - low)
    found, floors = _descend(curves, rows, targets.rows(rows), low, start, high)
    for row, state, floor in zip(rows.tolist(), found.tolist(), floors.tolist(), strict=True):
        if floor < least[row]:
            states[row], least[row] = state, floor
    return states


def _descend(
    curves: Curves, rows: Ints, targets: HazardTargets, low: Floats, states: Floats, high: Floats
) -> tuple[Floats, Floats]:
    """Return the zeros of the gradient, by secants kept inside their brackets, and the losses."""
    read = np.zeros((2, rows.size, targets.operator.shape[2]))
    moving = np.ones(rows.size, dtype=bool)
    before, gradients_before = states, np.zeros(rows.size)
    for _ in range(_MAX_STEPS):
        checkpoint()
        read[:, moving] = curves.read(rows[moving], states[moving])
        errors, slopes = targets.forward(read)
        errors -= targets.hazards
        gradients = np.vecdot(errors, slopes)
        low, high = np.where(gradients < 0.0, states, low), np.where(gradients < 0.0, high, states)
        with np.errstate(all="ignore"):
            secants = (gradients - gradients_before) / (states - before)
            usable = (secants > 0.0) & (secants < np.inf)
            proposed = states - gradients / np.where(usable, secants, np.vecdot(slopes, slopes))
        proposed = np.where((low <= proposed) & (proposed <= high), proposed, 0.5 * (low + high))
        moving &= np.abs(proposed - states) > 1e-9 * high
        if not moving.any():
            break
        before, gradients_before = states, gradients
        states = np.where(moving, proposed, states)
    return states, np.vecdot(errors, errors)


@dataclass(frozen=True)
class _Listed:
    """A curve for each row. Rows that have the same one are read together."""

    curves: Sequence[Marginal]
    #: Curves with fewer times are padded with zeros.
    width: int

    def scan(self, ladders: Floats) -> Floats:
        groups = _sharing(self.curves)
        scan = np.zeros((2, _RUNGS, len(self.curves) if len(groups) > 1 else 1, self.width))
        for curve, rows in groups.items():
            read = np.array(curve.hazard_and_slope(ladders[rows[0]]))
            scan[:, :, rows[: scan.shape[2]], : read.shape[2]] = read[:, :, None]
        return scan

    def read(self, rows: Ints, states: Floats) -> Floats:
        read = np.zeros((2, rows.size, self.width))
        for curve, places in _sharing([self.curves[row] for row in rows.tolist()]).items():
            hazard, slope = curve.hazard_and_slope(states[places])
            read[:, places, : hazard.shape[1]] = hazard, slope
        return read


def _sharing(curves: Sequence[Marginal]) -> dict[Marginal, list[int]]:
    groups: dict[Marginal, list[int]] = {}
    for row, curve in enumerate(curves):
        groups.setdefault(curve, []).append(row)
    return groups


@cache
def _ladder(admissible: Range) -> Floats:
    rungs = np.geomspace(1e-5 * admissible.high, admissible.high, _RUNGS - 1)
    return np.concatenate(([admissible.low], rungs))
