"""The names of a board that are still alive, and what each one's default would cost."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from engine.arrays import Floats
from engine.errors import InvalidInput
from engine.tranches.board import Board, Name


@dataclass(frozen=True)
class Pool:
    """The survivors, sorted by id so that the order of a request cannot matter."""

    names: tuple[Name, ...]
    #: Each survivor's position on the board.
    positions: tuple[int, ...]
    #: Shares of the surviving notional.
    weights: Floats
    #: The recoveries that tranche losses use.
    recoveries: Floats
    #: The loss so far, and the notional that survives, as fractions of the original portfolio.
    lost: float
    surviving: float

    @classmethod
    def of(cls, board: Board) -> Self:
        """Return the pool of a board."""
        live = sorted(
            (at for at, name in enumerate(board.names) if name.defaulted_recovery is None),
            key=lambda at: board.names[at].id,
        )
        weights = np.array([board.names[at].weight for at in live], dtype=np.float64)
        gone = np.array(
            sorted(
                (name.weight, name.defaulted_recovery)
                for name in board.names
                if name.defaulted_recovery is not None
            )
        ).reshape(-1, 2)
        total = weights.sum() + gone[:, 0].sum()
        return cls(
            names=tuple(board.names[at] for at in live),
            positions=tuple(live),
            weights=weights / weights.sum(),
            recoveries=np.array([_recovery(board, at) for at in live], dtype=np.float64),
            lost=float(gone[:, 0] @ (1.0 - gone[:, 1]) / total),
            surviving=float(weights.sum() / total),
        )

    @property
    def losses(self) -> Floats:
        """What each default takes from the surviving notional as a loss."""
        return self.weights * (1.0 - self.recoveries)

    @property
    def recovered(self) -> Floats:
        """What each default takes from it as a recovery."""
        return self.weights * self.recoveries

    def strike(self, original: float) -> float:
        """Return the level at which a strike acts on the survivors."""
        level = (original - self.lost) / self.surviving
        return 0.0 if level < 1e-12 else 1.0 if level > 1.0 - 1e-12 else level

    def original_strike(self, level: Floats) -> Floats:
        """Return the strikes that act on the survivors at these levels."""
        return self.lost + self.surviving * level


def _recovery(board: Board, position: int) -> float:
    name = board.names[position]
    if board.recovery is not None:
        return board.recovery
    if name.curve is None:
        detail = f"{name.id}: with no curve to give its recovery, the board needs a recovery"
        raise InvalidInput(detail, "recovery")
    return name.curve.recovery
