"""The hedges of a board's tranches: by name, against the index, and to the dependence."""

from dataclasses import dataclass, replace

import numpy as np

from engine.arrays import Floats
from engine.errors import InvalidInput, Notice
from engine.joint.base_correlation import BaseCorrelation, by_correlation
from engine.joint.conditional.method import MOST_JUMPS, Conditional, Solution
from engine.joint.conditional.nearby import DOUBTFUL_SHARE, Nearby
from engine.joint.copula import MAX_RHO, GaussianCopula, Independent, Quadrature, Rule, integrate
from engine.joint.duffie_garleanu import DuffieGarleanu
from engine.joint.effects import Effects, conditional_effects, copula_effects, total
from engine.marginals.driver import GAMMA_RANGE, LAMBDA_C_RANGE, CommonJump
from engine.marginals.tables import RootCache
from engine.tranches.board import Board
from engine.tranches.dependence import Dependence
from engine.tranches.laws import (
    Effort,
    cap_correlations,
    describe_doubt,
    drivers_of,
    loss_law,
    mark_board,
    solve_conditional,
    some_names,
)
from engine.tranches.legs import TrancheLegs
from engine.tranches.marking import Marked
from engine.tranches.moves import Mover
from engine.tranches.pricing import BoardPrice, report

#: The work of the risk, in prices.
_COST = 6.0
_JUMP_STEP = 2e-3
_RHO_STEP = 5e-3


@dataclass(frozen=True)
class BoardRisk:
    """The buyer's, per unit of each tranche's current notional. Names are in the board's order."""

    price: BoardPrice
    #: (V,) All names' quotes up 1 bp.
    cs01: Floats
    #: The same for the index of these names, per unit of its notional.
    index_cs01: float
    #: (V, names) One name's quotes up 1 bp; zero for a name that has defaulted.
    name_cs01: Floats
    #: (V, names) One name defaults now, the payout included.
    jump_to_default: Floats
    #: (V,) The slope of the upfront in each parameter, with the names held to their curves.
    sensitivities: dict[str, Floats]
    #: The sampling noise of those four, in their shapes; zero where nothing is sampled.
    cs01_std_error: Floats
    name_cs01_std_error: Floats
    jump_to_default_std_error: Floats
    sensitivity_std_errors: dict[str, Floats]


def tranche_risk(
    board: Board,
    dependence: Dependence,
    effort: Effort | None = None,
    *,
    roots: RootCache | None = None,
) -> BoardRisk:
    """Price the tranches and give their hedges. A factor from ``adjust_to_index`` is held fixed."""
    if isinstance(dependence, DuffieGarleanu):
        detail = (
            "risk is not offered under duffie_garleanu; it is under common_jump, gaussian_copula, "
            "base_correlation and independent"
        )
        raise InvalidInput(detail, "dependence", "type", code="risk_unavailable")
    effort = effort or Effort()
    effort = replace(effort, max_seconds=effort.max_seconds / _COST, _multiple=_COST)
    marked = mark_board(board, dependence, roots or RootCache())
    law, solution = loss_law(marked, effort)
    mover = Mover(marked)
    widened, notices = mover.widened()
    if isinstance(dependence, CommonJump):
        solution = _solution_for_risk(marked, dependence, effort, solution, notices)
        nearby = Nearby(solution, drivers_of(marked), marked.states, marked.marker.roots)
        effects, noise = conditional_effects(nearby, widened.states)
        slopes, slope_noise = _jump_sensitivities(mover, dependence, nearby)
        if (doubtful := nearby.doubtful(widened.states)).size:
            detail = (
                f"the cs01 of {some_names(solution.sampler.recursion.query, doubtful)} may be off "
                f"by more than {DOUBTFUL_SHARE:.0%}, by the check against the exact marginals"
            )
            notices.append(Notice("risk_in_doubt", detail, ("method",)))
    else:
        effects, slopes = _copula_risk(marked, widened, dependence)
        noise = Effects(*map(np.zeros_like, effects))
        slope_noise = {field: np.zeros_like(slope) for field, slope in slopes.items()}
    marker, legs = marked.marker, marked.marker.legs
    if legs.linear.any():
        effects = total([effects, _linear_effects(legs, marked, widened)])
    by_position = np.zeros((4, len(board.tranches), len(board.names)))
    by_position[:, :, marker.pool.positions] = (
        effects.alone.T,
        (effects.defaulting + legs.default_now_correction()).T,
        noise.alone.T,
        noise.defaulting.T,
    )
    return BoardRisk(
        price=report(marked, replace(law, notices=(*law.notices, *notices))),
        cs01=effects.together,
        index_cs01=float(_linear_effects(marker.index.legs, marked, widened).together[0]),
        name_cs01=by_position[0],
        jump_to_default=by_position[1],
        sensitivities=slopes,
        cs01_std_error=noise.together,
        name_cs01_std_error=by_position[2],
        jump_to_default_std_error=by_position[3],
        sensitivity_std_errors=slope_noise,
    )


def _linear_effects(legs: TrancheLegs, marked: Marked, moved: Marked) -> Effects:
    """Return the effects on the tranches that take every loss; zero on the others."""
    weights = legs.price_weights() * legs.linear[:, None, None]
    slopes = np.einsum("vdc,nc->nvd", weights, legs.mean_amounts())
    before = marked.probabilities[:, None, :]
    alone = (slopes * (moved.probabilities[:, None, :] - before)).sum(axis=2)
    return Effects(alone.sum(axis=0), alone, (slopes * (1.0 - before)).sum(axis=2))


def _solution_for_risk(
    marked: Marked,
    jump: CommonJump,
    effort: Effort,
    priced: Solution | None,
    notices: list[Notice],
) -> Solution:
    """Return ``conditional`` set up and run, whichever method gave the price."""
    if priced is not None and priced.culprits is None:
        return priced
    method = effort.method if isinstance(effort.method, Conditional) else Conditional()
    query = marked.marker.legs.query()
    if not method.takes(query, jump):
        detail = (
            f"lambda_c is {jump.lambda_c:g}; hedges come from conditional, which to this maturity "
            f"takes up to {MOST_JUMPS / query.times[-1]:.4g}, or {MOST_JUMPS:g} common jumps"
        )
        raise InvalidInput(detail, "dependence", "lambda_c", code="risk_unavailable")
    solution = solve_conditional(method, query, marked, jump, effort, insist=True)
    detail = "the hedges come from conditional, the one method that is smooth in each name"
    notices.append(Notice("risk_by_conditional", detail, ("method",)))
    if solution.culprits is not None:
        detail = f"{describe_doubt(query, solution)}, so the hedges are less sure than the prices"
        notices.append(Notice("risk_in_doubt", detail, ("method",)))
    return solution


def _jump_sensitivities(
    mover: Mover, jump: CommonJump, nearby: Nearby
) -> tuple[dict[str, Floats], dict[str, Floats]]:
    """Return the slopes in λ_c and γ, and their standard errors."""
    slopes, errors = {}, {}
    for field, admissible in (("lambda_c", LAMBDA_C_RANGE), ("gamma", GAMMA_RANGE)):
        value = getattr(jump, field)
        step = _JUMP_STEP * max(value, 0.01)
        step = step if value + step <= admissible.high else -step
        other = replace(jump, **{field: value + step})
        moved = mover.under(other)
        change, noise = nearby.change(moved.states, other)
        if mover.marked.marker.legs.linear.any():
            change += _linear_effects(mover.marked.marker.legs, mover.marked, moved).together
        slopes[field], errors[field] = change / step, noise / abs(step)
    return slopes, errors


def _copula_risk(
    marked: Marked, widened: Marked, dependence: Independent | GaussianCopula | BaseCorrelation
) -> tuple[Effects, dict[str, Floats]]:
    """Under base correlation the slope in ``rho`` is that of a parallel shift of the skew."""
    legs, probabilities = marked.marker.legs, marked.probabilities
    query = legs.query()
    if isinstance(dependence, BaseCorrelation):
        rhos = cap_correlations(legs, dependence)
    else:
        rhos = np.full(query.cap_count, getattr(dependence, "rho", 0.0))
    parts, slope = [], np.zeros(len(query.price_weights))
    for rho, _, part in by_correlation(query, rhos):
        found = Quadrature.converged(part, probabilities, rho)
        parts.append(copula_effects(found, probabilities, widened.probabilities))
        if isinstance(dependence, Independent):
            return parts[0], {}
        step = min(_RHO_STEP, max(0.1 * rho, 5e-4), 0.1 * (1.0 - rho))
        ends = max(rho - step, 0.0), min(rho + step, MAX_RHO)
        rules = (Rule.of(probabilities, end, found.steps_per_width) for end in ends)
        low, high = (integrate(rule, found.recursion, probabilities) for rule in rules)
        slope += part.prices(high - low) / (ends[1] - ends[0])
    return total(parts), {"rho": slope}
