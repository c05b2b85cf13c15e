"""The Lévy driver of a name, and the jump factor that all names share."""

import math
from dataclasses import dataclass

from engine.errors import InvalidInput


@dataclass(frozen=True)
class Driver:
    """μt + σB plus jumps at the rate ``lambda_j`` with a phase-type law: the paper's eq. (4).

    Exponential jumps of rate η have ``alpha=(1,)`` and ``subgenerator=((-η,),)``. The models
    check their statics, so a driver that comes from one is admissible.
    """

    mu: float
    sigma: float
    lambda_j: float
    alpha: tuple[float, ...]
    subgenerator: tuple[tuple[float, ...], ...]

    @property
    def only_rises(self) -> bool:
        """Whether this is a subordinator, which has no big root and no drawdown."""
        return self.sigma == 0.0 and self.mu >= 0.0


@dataclass(frozen=True)
class CommonJump:
    """Jumps that hit every name at the rate ``lambda_c``, exponential with the mean ``gamma``."""

    lambda_c: float
    gamma: float

    def __post_init__(self) -> None:
        if not 0.0 <= self.lambda_c < math.inf:
            raise InvalidInput(f"lambda_c is {self.lambda_c:g}; it must be 0 or more", "lambda_c")
        if not 0.0 < self.gamma < math.inf:
            raise InvalidInput(f"gamma is {self.gamma:g}; it must be above 0", "gamma")
