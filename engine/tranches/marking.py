"""Each name's marginal on a board: its curve as it is, or its model at a marked state."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from engine.arrays import Array, Floats
from engine.errors import EngineError, InvalidInput, Notice, within
from engine.joint.duffie_garleanu import DuffieGarleanu
from engine.marginals.curves import marginals
from engine.marginals.marking import Mark, mark
from engine.marginals.model import Model
from engine.marginals.tables import RootCache
from engine.market.bootstrap import Bootstrapped
from engine.tranches.board import Board
from engine.tranches.curves import implied_curve, market_curves, with_hazards
from engine.tranches.dependence import Dependence, jump_of, model_under
from engine.tranches.index import Index
from engine.tranches.legs import TrancheLegs
from engine.tranches.pool import Pool

_USUAL_SCALES = (2 / 3, 1.5)


class Marker:
    """What a board's names have whatever the dependence: the pool, the legs and the curves."""

    def __init__(self, board: Board, roots: RootCache | None = None) -> None:
        self.board, self.roots = board, roots
        self.pool = Pool.of(board)
        self.legs = TrancheLegs.of(board, self.pool)
        self.curves, self.notices = market_curves(board, self.pool)

    @property
    def times(self) -> Floats:
        """The coupon dates."""
        return self.legs.schedule.ends

    @cached_property
    def index(self) -> Index:
        """The index; with no quote, at the coupon of the last tranche."""
        return Index.of(self.board, self.pool, coupon_bp=self.board.tranches[-1].coupon_bp)

    def mark(
        self, dependence: Dependence, models: Sequence[Model | None] | None = None
    ) -> "Marked":
        """Return the names marked under a dependence, with their own statics or with ``models``."""
        given = [name.model for name in self.pool.names] if models is None else models
        used: list[Model | None] = []
        states = np.full(len(given), np.nan)
        for index, (name, model) in enumerate(zip(self.pool.names, given, strict=True)):
            with within("names", self.pool.positions[index], name=name.id):
                used.append(model_under(dependence, model, has_curve=name.curve is not None))
                if (found := used[-1]) is not None and name.state is not None:
                    found.check_state(name.state)
                    states[index] = name.state
        unmarked = Marked(self, dependence, used, self.curves, states, [None] * len(used))
        if not self.board.adjust_to_index:
            return unmarked.moved_to(self.curves, keep=~np.isnan(states))
        return self._adjusted(unmarked)

    def _adjusted(self, unmarked: "Marked") -> "Marked":
        """Scale the hazards until the marginals that are really priced give the index's quote."""
        curves = unmarked.targets()
        cumulative = np.array([c.hazard_curve.cumulative_hazard(self.times) for c in curves])
        tried: dict[float, Marked] = {}

        def probabilities(scale: float) -> Floats:
            scaled = [with_hazards(curve, scale * curve.hazards) for curve in curves]
            tried[scale] = replace(unmarked.moved_to(scaled), hazard_scale=scale)
            return tried[scale].probabilities

        guess = self.index.scale(lambda scale: -np.expm1(-scale * cumulative))
        return tried[self.index.scale(probabilities, guess)]


@dataclass(frozen=True)
class Marked:
    """The marginals of a pool, in its order."""

    marker: Marker
    dependence: Dependence
    #: None for a name whose curve is taken as it is.
    models: Sequence[Model | None]
    #: What the names were marked to, after any adjustment.
    curves: Sequence[Bootstrapped | None]
    #: NaN where there is no model.
    states: Floats
    #: How well each model fits its curve, where a name has both.
    marks: Sequence[Mark | None]
    hazard_scale: float = 1.0

    def moved_to(
        self, curves: Sequence[Bootstrapped | None], *, keep: Array | None = None
    ) -> "Marked":
        """Return the names marked to other curves, but for those whose states are to be kept."""
        marker, states = self.marker, self.states.copy()
        pairs = {
            index: (model, curve)
            for index, (model, curve) in enumerate(zip(self.models, curves, strict=True))
            if model is not None and curve is not None
        }
        found = mark(
            list(pairs.values()),
            marker.board.market,
            anchor=marker.board.maturity,
            states=None if keep is None else [float(states[i]) if keep[i] else None for i in pairs],
            common_jump=jump_of(self.dependence),
            roots=marker.roots,
        )
        marks: list[Mark | None] = [None] * len(curves)
        for index, result in zip(pairs, found, strict=True):
            if isinstance(result, EngineError):
                with within(
                    "names", marker.pool.positions[index], name=marker.pool.names[index].id
                ):
                    raise result
            marks[index], states[index] = result, result.state
        return replace(self, curves=curves, states=states, marks=marks)

    def targets(self) -> list[Bootstrapped]:
        """Return a curve for each name: its model's own where it was given a state."""
        marker = self.marker
        given = [
            index
            for index, name in enumerate(marker.pool.names)
            if name.state is not None and self.models[index] is not None
        ]
        implied = dict(zip(given, self._modelled(given), strict=True))
        result = []
        for index, curve in enumerate(self.curves):
            if index in implied:
                recovery = marker.pool.recoveries[index] if curve is None else curve.recovery
                curve = implied_curve(marker.board, marker.times, implied[index], float(recovery))
            assert curve is not None
            result.append(curve)
        return result

    @cached_property
    def probabilities(self) -> Floats:
        """(N, D) The exact default probabilities at the coupon dates."""
        if isinstance(self.dependence, DuffieGarleanu):
            common = self.dependence.survival(self.marker.times)
            return 1.0 - (1.0 - self.own_probabilities) * common
        return self._as_marked

    @cached_property
    def own_probabilities(self) -> Floats:
        """(N, D) The default probabilities without Duffie and Gârleanu's common intensity."""
        return np.maximum.accumulate(self._net_of_common.clip(0.0, 1.0), axis=1)

    def notices(self) -> list[Notice]:
        """Return the warnings about the names, with their places on the board."""
        pool, found = self.marker.pool, list(self.marker.notices)
        short = np.zeros(len(pool.names), bool)
        if isinstance(self.dependence, DuffieGarleanu):
            short = (self.own_probabilities - self._net_of_common).max(axis=1) > 1e-9
        for index in np.argsort(pool.positions).tolist():
            own = list(fit.notices) if (fit := self.marks[index]) else []
            if short[index]:
                detail = "the common intensity alone exceeds this curve's hazard, so it is missed"
                own.append(Notice("common_intensity_too_high", detail, ("curve",)))
            place, name = pool.positions[index], pool.names[index].id
            found += [notice.within("names", place, name=name) for notice in own]
        if not _USUAL_SCALES[0] <= self.hazard_scale <= _USUAL_SCALES[1]:
            detail = f"the hazards were scaled by {self.hazard_scale:.3g}; check the index quote"
            found.append(Notice("large_index_adjustment", detail, ("adjust_to_index",)))
        return found

    @cached_property
    def _as_marked(self) -> Floats:
        result = np.empty((len(self.models), self.marker.times.size))
        modelled = [index for index, model in enumerate(self.models) if model is not None]
        for index, row in zip(modelled, self._modelled(modelled), strict=True):
            result[index] = row
        for index, (model, curve) in enumerate(zip(self.models, self.curves, strict=True)):
            if model is None and curve is not None:
                result[index] = curve.hazard_curve.default_probability(self.marker.times)
        return result

    @cached_property
    def _net_of_common(self) -> Floats:
        assert isinstance(self.dependence, DuffieGarleanu)
        common = self.dependence.survival(self.marker.times)
        if common[-1] < 1e-9:
            detail = "under this common intensity no name survives to the maturity"
            raise InvalidInput(detail, "dependence")
        return 1.0 - (1.0 - self._as_marked) / common

    def _modelled(self, indices: Sequence[int]) -> list[Floats]:
        models = [model for index in indices if (model := self.models[index]) is not None]
        jump, marker = jump_of(self.dependence), self.marker
        curves = marginals(models, marker.times, common_jump=jump, roots=marker.roots)
        return [c.default_probability(self.states[i]) for c, i in zip(curves, indices, strict=True)]
