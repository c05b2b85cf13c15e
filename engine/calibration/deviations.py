"""Least absolute deviations of a few parameters, by linear programs in a trust region.

A sum of absolute errors has corners, and its minimum usually lies in one. A method for smooth
losses crawls there. Here only the errors are linearised, so the corners are kept, and a minimum in
a corner is reached as fast as by Newton's method (Madsen, 1975).
"""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from engine.arrays import Floats
from engine.errors import InvalidInput, NoSolution, NotConverged
from engine.runtime.threads import checkpoint

#: What a point may raise to say that it cannot be computed. A limit on work ends the search.
_OUT_OF_REACH = (InvalidInput, NoSolution, NotConverged)
_WIDEST = 1.5
# Of several steps that gain alike, the shortest is taken, so an idle parameter stays where it is.
_COST_OF_MOVING = 1e-5


class Deviations(Protocol):
    """Errors that depend on a point, and what each costs by the unit, above zero and below."""

    above: Floats
    below: Floats

    def __call__(self, points: Sequence[Floats]) -> Floats:
        """Return a row of errors for each of some points that lie close together."""


class Point(NamedTuple):
    """A point that has been tried."""

    loss: float
    at: Floats
    errors: Floats


def best_of(deviations: Deviations, points: Sequence[Floats]) -> Point:
    """Return the best of the points that can be computed. If none can, raise the first error."""
    tried, failures = [], []
    for at in {point.tobytes(): point for point in points}.values():
        try:
            tried.append(_tried(deviations, at))
        except _OUT_OF_REACH as error:
            failures.append(error)
    if not tried:
        raise failures[0]
    return min(tried, key=lambda point: point.loss)


def descend(
    deviations: Deviations,
    point: Point,
    bounds: tuple[Floats, Floats],
    *,
    bump: float,
    tolerance: float,
    steps: int,
    radius: float = 0.7,
) -> Point:
    """Return the best point found before a step promises to gain less than ``tolerance``."""
    low, high = bounds
    slopes = None
    for _ in range(steps):
        if point.loss <= tolerance:
            break
        if slopes is None:
            bumps = np.where(point.at + bump > high, -bump, bump)
            try:
                rows = deviations([point.at, *(point.at + np.diag(bumps))])
            except _OUT_OF_REACH:
                break
            slopes, measured_at = ((rows[1:] - rows[0]) / bumps[:, None]).T, point.at
        box = np.maximum(low - point.at, -radius), np.minimum(high - point.at, radius)
        step = _step(deviations, point.errors, slopes, box)
        promised = point.loss - _loss(deviations, point.errors + slopes @ step)
        if promised < tolerance:
            break
        length = float(np.abs(step).max())
        try:
            new = _tried(deviations, np.clip(point.at + step, low, high))
        except _OUT_OF_REACH:
            radius = 0.25 * length
            continue
        share = (point.loss - new.loss) / promised
        # Broyden's update makes the slopes agree with what the step has really done.
        slopes = slopes + np.outer(new.errors - point.errors - slopes @ step, step / (step @ step))
        if share < 0.25:
            radius = 0.5 * length
        elif share > 0.7:
            radius = min(max(radius, 2.0 * length), _WIDEST)
        if share > 0.0:
            point = new
            if np.abs(point.at - measured_at).max() > 0.1:
                slopes = None
    return point


def _tried(deviations: Deviations, at: Floats) -> Point:
    checkpoint()
    (errors,) = deviations([at])
    return Point(_loss(deviations, errors), at, errors)


def _loss(deviations: Deviations, errors: Floats) -> float:
    return float(np.maximum(deviations.above * errors, -deviations.below * errors).sum())


def _step(
    deviations: Deviations, errors: Floats, slopes: Floats, box: tuple[Floats, Floats]
) -> Floats:
    """Return the step in a box that is best for the linearised errors."""
    count, size = slopes.shape
    # The unknowns are the parts above and below zero of the step, and then of the errors.
    unit = sparse.eye_array(count)
    solved = linprog(
        np.concatenate([np.full(2 * size, _COST_OF_MOVING), deviations.above, deviations.below]),
        A_eq=sparse.hstack([sparse.coo_array(np.hstack([slopes, -slopes])), -unit, unit]),
        b_eq=-errors,
        bounds=[(0.0, max(edge, 0.0)) for edge in (*box[1], *-box[0])] + [(0.0, None)] * 2 * count,
        method="highs-ds",
    )
    return solved.x[:size] - solved.x[size : 2 * size] if solved.success else np.zeros(size)
