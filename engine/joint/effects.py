"""What a move in the names' marginals does to the prices, on the scenarios of the price itself."""

from typing import NamedTuple

import numpy as np

from engine.arrays import Floats, Singles
from engine.joint.conditional.method import Solution
from engine.joint.conditional.scenarios import Piece, batches, rows_of
from engine.joint.copula import Quadrature, Rule
from engine.joint.gradient import name_effects
from engine.joint.recursion import Recursion
from engine.runtime.budget import spend
from engine.runtime.threads import parallel_map

#: The work of the effects, in prices.
_COST = 4.0


class Effects(NamedTuple):
    """Changes in V prices."""

    #: (V,) When all names move at once.
    together: Floats
    #: (N, V) When one name moves alone.
    alone: Floats
    #: (N, V) When one name is certain to have defaulted by the first date.
    defaulting: Floats


def total(parts: list[Effects]) -> Effects:
    """Return the sum of effects."""
    return Effects(*(np.sum(field, axis=0) for field in zip(*parts, strict=True)))


def conditional_effects(solution: Solution, states: Floats) -> Effects:
    """Return the effects of the names' moving to other states."""
    sampler, scales = solution.sampler, solution.tally.scales()
    moved = sampler.portfolio.placed(states)

    def batch(pieces: list[Piece]) -> Effects:
        times, sizes, weights = solution.factor.draw(pieces)
        for piece, rows in rows_of(pieces):
            weights[rows] *= scales[piece.jumps]
        tiles = solution.placed.tiles(times, sizes), moved.tiles(times, sizes)
        return _effects(sampler.recursion, *tiles, weights)

    found = total(parallel_map(batch, batches({}, solution.tally.nets, sampler.portfolio.rows)))
    query = sampler.recursion.query
    together = found.together - query.prices(solution.tally.means()[0])
    return Effects(together, found.alone, found.defaulting + query.amounts @ sampler.at_once.T)


def copula_effects(quadrature: Quadrature, probabilities: Floats, moved: Floats) -> Effects:
    """Return the effects of the names' (N, D) default probabilities becoming ``moved``."""
    spend(_COST * quadrature.recursion.seconds(len(quadrature.rule.nodes)))

    def part(rule: Rule) -> Effects:
        tiles = rule.tiles(probabilities), rule.tiles(moved)
        return _effects(quadrature.recursion, *tiles, rule.weights)

    found = total(parallel_map(part, quadrature.rule.parts(len(probabilities))))
    before = quadrature.recursion.query.prices(quadrature.capped_means)
    return found._replace(together=found.together - before)


def _effects(recursion: Recursion, tiles: Singles, moved: Singles, weights: Floats) -> Effects:
    """``together`` is the moved price here, from which the caller takes the price before."""
    capped = recursion.by_scenario(moved, len(weights))
    after = recursion.query.prices((weights.reshape(len(weights), -1, 1) * capped).sum(axis=0))
    return Effects(after, *name_effects(recursion, tiles, moved, weights))
