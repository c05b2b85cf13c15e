"""Marked names after a small move in their quotes or in the dependence."""

from dataclasses import replace

import numpy as np

from engine.errors import Notice
from engine.market.bootstrap import Bootstrapped, widened
from engine.tranches.curves import spread_bp, with_hazards
from engine.tranches.dependence import Dependence
from engine.tranches.marking import Marked


class Mover:
    """Moves names from where they are marked.

    A name that was given a state moves by as much as its own model curve's mark does, so the small
    error of marking it to that curve cancels.
    """

    def __init__(self, marked: Marked) -> None:
        self.marked = marked
        given = any(name.state is not None for name in marked.marker.pool.names)
        self._curves = marked.targets()
        self._base = marked.moved_to(self._curves).states if given else marked.states

    def widened(self) -> tuple[Marked, list[Notice]]:
        """Return the names with all their quotes 1 bp higher, and warnings."""
        notices: list[Notice] = []
        curves = [self._widened(index, notices) for index in range(len(self._curves))]
        return self._shifted(self.marked.moved_to(curves)), notices

    def under(self, dependence: Dependence) -> Marked:
        """Return the names held to their curves under another dependence of the same kind."""
        return self._shifted(replace(self.marked, dependence=dependence).moved_to(self._curves))

    def _shifted(self, moved: Marked) -> Marked:
        return replace(moved, states=np.maximum(self.marked.states + moved.states - self._base, 0))

    def _widened(self, index: int, notices: list[Notice]) -> Bootstrapped:
        marker, curve = self.marked.marker, self._curves[index]
        board, name, fitted = marker.board, marker.pool.names[index], marker.curves[index]
        scale = self.marked.hazard_scale
        modelled = name.state is not None and self.marked.models[index] is not None
        if name.curve is not None and fitted is not None and not modelled:
            hazards, reach = widened(name.curve, fitted, board.market)
            if reach >= marker.times[-1]:
                return with_hazards(curve, scale * hazards)
            detail = "no curve has these quotes 1 bp higher, so its hazards were shifted instead"
            place = ("names", marker.pool.positions[index], "curve")
            notices.append(Notice("cs01_by_hazard", detail).within(*place, name=name.id))
        shift = 1e-4 / (1.0 - curve.recovery)
        rise = spread_bp(board, with_hazards(curve, curve.hazards + shift)) - spread_bp(
            board, curve
        )
        return with_hazards(curve, curve.hazards + scale * shift / max(rise, 1e-3))
