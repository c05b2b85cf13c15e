"""Capped means and default counts of names that are independent given a scenario."""

from typing import Self

import numpy as np

from engine.arrays import Floats, Ints, Singles
from engine.joint.ladder import build_ladder, count_law
from engine.joint.query import LossQuery
from engine.runtime.budget import spend
from engine.runtime.lanes import LANES
from engine.runtime.threads import checkpoint

COARSEST, _FINEST = 4, 64
#: One name on one rung of one row.
_STEP_SECONDS = 3e-11
_SECONDS_BETWEEN_CHECKPOINTS = 0.25


class Recursion:
    """Answers a query for given conditional default probabilities.

    ``fineness`` is the number of rungs to a default where the names' amounts differ. ``order``
    lists the names as they lie in the tiles, with -1 for an unused lane.
    """

    def __init__(self, query: LossQuery, *, fineness: int = 8, order: Ints | None = None) -> None:
        self.query = query
        self.order = np.arange(len(query.ids)) if order is None else order
        self.fineness = fineness
        kinds = [(query.losses, query.loss_caps), (query.recoveries, query.recovery_caps)]
        self.ladders = [
            build_ladder(np.where(self.order < 0, 0.0, amounts[self.order]), caps, fineness)
            for amounts, caps in kinds
            if caps.size
        ]

    @classmethod
    def refined(
        cls,
        query: LossQuery,
        tiles: Singles,
        weights: Floats,
        tolerance: float,
        order: Ints | None = None,
    ) -> tuple[Self, Floats]:
        """Return the coarsest recursion that is good on some scenarios, and its error by price.

        The ``weights`` are by scenario, or by scenario and date.
        """

        def prices(recursion: "Recursion") -> Floats:
            spend(recursion.seconds(len(weights)))
            capped = recursion.by_scenario(tiles, len(weights))
            return query.prices((weights.reshape(len(weights), -1, 1) * capped).sum(axis=0))

        coarse = cls(query, fineness=COARSEST, order=order)
        if all(ladder.exact for ladder in coarse.ladders):
            return coarse, np.zeros(len(query.price_weights))
        before = prices(coarse)
        while True:
            fine = cls(query, fineness=2 * coarse.fineness, order=order)
            after = prices(fine)
            error = np.abs(after - before)
            if 2.0 * error.max(initial=0.0) <= tolerance:
                return coarse, 2.0 * error  # at worst, the error halves with the rung
            if fine.fineness == _FINEST:
                return fine, error
            coarse, before = fine, after

    def by_scenario(self, tiles: Singles, scenarios: int) -> Floats:
        """Return (scenarios, dates, caps): the capped means given each scenario."""
        dates = self.query.times.size
        return self.by_row(tiles, np.arange(scenarios * dates)).reshape(scenarios, dates, -1)

    def by_row(self, tiles: Singles, rows: Ints) -> Floats:
        """Return (rows, caps): the same for some rows, in small runs that can be stopped."""
        each = self.seconds(1) / self.query.times.size
        parts, step = [], LANES * max(1, int(_SECONDS_BETWEEN_CHECKPOINTS / each / LANES))
        for first in range(0, rows.size, step):
            checkpoint()
            run = rows[first : first + step]
            parts.append(np.hstack([ladder.capped_means(tiles, run) for ladder in self.ladders]))
        return np.concatenate(parts)

    def seconds(self, scenarios: int) -> float:
        """Return an estimate of the work of ``by_scenario`` on one core."""
        rungs = sum(8 + each.rungs * (1 if each.single else 2) for each in self.ladders)
        return _STEP_SECONDS * scenarios * self.query.times.size * self.order.size * rungs

    def default_counts(self, tiles: Singles, weights: Floats, first: int = 0) -> Floats:
        """Return the law of the count at maturity, summed over scenarios from ``first`` on."""
        dates = self.query.times.size
        last = (first + 1 + np.arange(weights.size)) * dates - 1
        return count_law(tiles, last, weights, len(self.query.ids))


def proper_counts(counts: Floats) -> Floats:
    """Return a law of counts with its negative ripples removed, its mean kept and a mass of one."""
    number = np.arange(counts.size, dtype=np.float64)
    mean = float(np.clip(counts @ number / counts.sum(), 0.0, counts.size - 1.0))
    law = np.where(counts > 1e-15, counts, 0.0)
    law /= law.sum()
    # Mixing in a little of one end moves the mean back and cannot make anything negative.
    now = float(law @ number)
    end = 0 if now > mean else counts.size - 1
    if abs(now - mean) > 1e-13 * counts.size:
        share = (now - mean) / (now - end)
        law *= 1.0 - share
        law[end] += share
    return law
