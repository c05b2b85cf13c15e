"""The Lévy driver of a name, and the jump factor that all names share."""

from dataclasses import dataclass

from engine.marginals.model import Range

LAMBDA_C_RANGE = Range(0.0, 100.0)
GAMMA_RANGE = Range(1e-6, 1e6)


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
        LAMBDA_C_RANGE.check(self.lambda_c, "lambda_c")
        GAMMA_RANGE.check(self.gamma, "gamma")
