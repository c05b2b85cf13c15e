"""The seven single-name models: the paper's table 1, and its theorem for any phase-type law."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from engine.arrays import Floats
from engine.errors import InvalidInput
from engine.marginals.closed_forms import AffineIntensity, FirstPassage
from engine.marginals.driver import Driver
from engine.marginals.model import Marginal, Model, Range

MAX_PHASES = 8

_MU = Range(-100.0, 10.0)
_SIGMA = Range(0.0, 50.0)
_LAMBDA_J = Range(0.0, 200.0)
_ETA = Range(1e-3, 1e3)
_SQUARE_ROOT = {"kappa": Range(1e-6, 100.0), "theta": Range(0.0, 100.0), "sigma": Range(0.0, 20.0)}


@dataclass(frozen=True)
class LevyModel(Model, ABC):
    """Default when the supremum of a Lévy driver passes δ + Exp(1). The state is δ."""

    state_range: ClassVar[Range] = Range(0.0, 200.0)

    @property
    @abstractmethod
    def driver(self) -> Driver:
        """The name's own driver, without the common jump."""


@dataclass(frozen=True)
class FormulaModel(Model, ABC):
    """A model whose curve is a formula. It has no driver, so it takes no common jump."""

    @abstractmethod
    def marginal(self, times: Floats) -> Marginal:
        """Return the curve at the given times."""


@dataclass(frozen=True)
class LbmExp(LevyModel):
    """Brownian motion with drift, and exponential jumps of mean 1/η at the rate ``lambda_j``."""

    mu: float
    sigma: float
    lambda_j: float
    eta: float

    kind: ClassVar[str] = "lbm_exp"
    ranges: ClassVar[Mapping[str, Range]] = {
        "mu": _MU,
        "sigma": _SIGMA,
        "lambda_j": _LAMBDA_J,
        "eta": _ETA,
    }

    @property
    def driver(self) -> Driver:
        return _exponential(self.mu, self.sigma, self.lambda_j, self.eta)


@dataclass(frozen=True)
class CramerLundberg(LevyModel):
    """A drift strictly below zero, and exponential jumps."""

    mu: float
    lambda_j: float
    eta: float

    kind: ClassVar[str] = "cramer_lundberg"
    ranges: ClassVar[Mapping[str, Range]] = {
        "mu": Range(_MU.low, 0.0),
        "lambda_j": _LAMBDA_J,
        "eta": _ETA,
    }

    def __post_init__(self) -> None:
        if self.mu >= 0.0:
            detail = f"mu is {self.mu:g}; it must be below 0. From 0 up the model is subordinator"
            raise InvalidInput(detail, "mu", code="out_of_range")
        super().__post_init__()

    @property
    def driver(self) -> Driver:
        return _exponential(self.mu, 0.0, self.lambda_j, self.eta)


@dataclass(frozen=True)
class Subordinator(LevyModel):
    """A drift of zero or more, and exponential jumps: paths that only rise."""

    mu: float
    lambda_j: float
    eta: float

    kind: ClassVar[str] = "subordinator"
    ranges: ClassVar[Mapping[str, Range]] = {
        "mu": Range(0.0, _MU.high),
        "lambda_j": _LAMBDA_J,
        "eta": _ETA,
    }

    @property
    def driver(self) -> Driver:
        return _exponential(self.mu, 0.0, self.lambda_j, self.eta)


@dataclass(frozen=True)
class PhaseType(LevyModel):
    """Brownian motion with drift, and jumps as long as the life of a Markov chain.

    The chain starts in a phase drawn from ``alpha`` and moves at the rates of ``subgenerator``.
    """

    mu: float
    sigma: float
    lambda_j: float
    alpha: tuple[float, ...]
    subgenerator: tuple[tuple[float, ...], ...]

    kind: ClassVar[str] = "phase_type"
    ranges: ClassVar[Mapping[str, Range]] = {"mu": _MU, "sigma": _SIGMA, "lambda_j": _LAMBDA_J}

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "alpha", tuple(map(float, self.alpha)))
        rows = tuple(tuple(map(float, row)) for row in self.subgenerator)
        object.__setattr__(self, "subgenerator", rows)
        _check_start(self.alpha)
        _check_subgenerator(rows, len(self.alpha))

    @property
    def driver(self) -> Driver:
        total = sum(self.alpha)
        alpha = tuple(share / total for share in self.alpha)
        scalars = float(self.mu), float(self.sigma), float(self.lambda_j)
        return Driver(*scalars, alpha, self.subgenerator)


@dataclass(frozen=True)
class BlackCox(FormulaModel):
    """Default when x0 + μt + σB first reaches zero. The state is x0."""

    mu: float
    sigma: float

    kind: ClassVar[str] = "black_cox"
    ranges: ClassVar[Mapping[str, Range]] = {"mu": Range(-10.0, 10.0), "sigma": Range(1e-3, 10.0)}
    state_range: ClassVar[Range] = Range(1e-4, 200.0)

    def marginal(self, times: Floats) -> Marginal:
        return FirstPassage(times, mu=self.mu, sigma=self.sigma)


@dataclass(frozen=True)
class Cir(FormulaModel):
    """The intensity dλ = κ(θ − λ)dt + σ√λ dW. The state is λ0; Feller's condition may fail."""

    kappa: float
    theta: float
    sigma: float

    kind: ClassVar[str] = "cir"
    ranges: ClassVar[Mapping[str, Range]] = _SQUARE_ROOT
    state_range: ClassVar[Range] = Range(0.0, 100.0)
    state_is_distance: ClassVar[bool] = False

    def marginal(self, times: Floats) -> Marginal:
        return AffineIntensity(times, kappa=self.kappa, theta=self.theta, sigma=self.sigma)


@dataclass(frozen=True)
class Jcir(FormulaModel):
    """The CIR intensity with exponential jumps of mean γ at the rate α. The state is λ0."""

    kappa: float
    theta: float
    sigma: float
    alpha: float
    gamma: float

    kind: ClassVar[str] = "jcir"
    ranges: ClassVar[Mapping[str, Range]] = {
        **_SQUARE_ROOT,
        "alpha": Range(0.0, 100.0),
        "gamma": Range(0.0, 100.0),
    }
    state_range: ClassVar[Range] = Cir.state_range
    state_is_distance: ClassVar[bool] = False

    def marginal(self, times: Floats) -> Marginal:
        return AffineIntensity(times, **{name: getattr(self, name) for name in self.ranges})


#: Every model, by its name in requests.
MODELS: Mapping[str, type[Model]] = {
    model.kind: model
    for model in (LbmExp, CramerLundberg, Subordinator, PhaseType, BlackCox, Cir, Jcir)
}


def require_driver(model: Model | type[Model], *path: str | int) -> None:
    """Refuse a model that cannot take a common jump."""
    if not issubclass(model if isinstance(model, type) else type(model), LevyModel):
        *most, last = (kind for kind, each in MODELS.items() if issubclass(each, LevyModel))
        detail = f"{model.kind} takes no common jump; {', '.join(most)} and {last} do"
        raise InvalidInput(detail, *path, code="no_common_jump")


def _exponential(mu: float, sigma: float, lambda_j: float, eta: float) -> Driver:
    return Driver(float(mu), float(sigma), float(lambda_j), (1.0,), ((-float(eta),),))


def _check_start(alpha: tuple[float, ...]) -> None:
    if not 1 <= len(alpha) <= MAX_PHASES:
        detail = f"alpha has {len(alpha):,} phases; it must have from 1 to {MAX_PHASES}"
        raise InvalidInput(detail, "alpha", code="out_of_range")
    for phase, share in enumerate(alpha):
        Range(0.0, 1.0).check(share, "alpha", phase)
    if abs(sum(alpha) - 1.0) > 1e-6:
        raise InvalidInput(f"alpha sums to {sum(alpha):.9g}; it must sum to 1", "alpha")


def _check_subgenerator(rows: tuple[tuple[float, ...], ...], phases: int) -> None:
    if len(rows) != phases or any(len(row) != phases for row in rows):
        detail = f"subgenerator must be {phases} by {phases}, as alpha has {phases} phases"
        raise InvalidInput(detail, "subgenerator")
    diagonal, off_diagonal = Range(-_ETA.high, -_ETA.low), Range(0.0, _ETA.high)
    for i, row in enumerate(rows):
        for j, rate in enumerate(row):
            (diagonal if i == j else off_diagonal).check(rate, "subgenerator", i, j)
        if sum(row) > -1e-12 * row[i]:
            detail = f"row {i} of subgenerator sums to {sum(row):g}; no row may sum to more than 0"
            raise InvalidInput(detail, "subgenerator", i)
    slowest = -np.linalg.eigvals(np.array(rows)).real.max()
    if slowest < _ETA.low * (1.0 - 1e-9):
        detail = (
            f"a jump under this subgenerator can go on (almost) for ever: its tail decays at the "
            f"rate {max(slowest, 0.0):.3g}, and the least allowed is {_ETA.low:g}"
        )
        raise InvalidInput(detail, "subgenerator", code="out_of_range")
