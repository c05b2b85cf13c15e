"""The statics of the single-name models, and the common jump."""

from dataclasses import asdict
from typing import Annotated, Any, Literal, TypeAlias

from pydantic import Field, TypeAdapter, ValidationInfo, field_validator

from engine.marginals.driver import GAMMA_RANGE, LAMBDA_C_RANGE, CommonJump
from engine.marginals.model import Model, Range
from engine.marginals.models import (
    MAX_PHASES,
    MODELS,
    BlackCox,
    Cir,
    CramerLundberg,
    Jcir,
    LbmExp,
    PhaseType,
    Subordinator,
)
from service.limits import Limits
from service.schemas.base import Number, Wire


def _within(admissible: Range) -> Any:
    return Field(ge=admissible.low, le=admissible.high)


_Phases = Annotated[list[Number], Field(min_length=1, max_length=MAX_PHASES)]


class _Statics(Wire):
    type: str

    def to_engine(self) -> Model:
        """Return the model. The path of an error starts inside the statics."""
        values = dict(self.__dict__)
        return MODELS[values.pop("type")](**values)


class LbmExpStatics(_Statics):
    """Brownian motion with drift and exponential jumps. The state is δ, from 0 to 200."""

    type: Literal["lbm_exp"]
    mu: Number = _within(LbmExp.ranges["mu"])
    """The drift of distress a year. Below zero, the firm heals between shocks."""
    sigma: Number = _within(LbmExp.ranges["sigma"])
    """The volatility of distress."""
    lambda_j: Number = _within(LbmExp.ranges["lambda_j"])
    """The firm's own jumps a year."""
    eta: Number = _within(LbmExp.ranges["eta"])
    """One over the mean size of a jump."""


class CramerLundbergStatics(_Statics):
    """A downward drift and exponential jumps. The state is δ, from 0 to 200."""

    type: Literal["cramer_lundberg"]
    mu: Number = Field(ge=CramerLundberg.ranges["mu"].low, lt=0)
    """The drift of distress a year, strictly below zero."""
    lambda_j: Number = _within(CramerLundberg.ranges["lambda_j"])
    """The firm's own jumps a year."""
    eta: Number = _within(CramerLundberg.ranges["eta"])
    """One over the mean size of a jump."""


class SubordinatorStatics(_Statics):
    """Distress that only rises. The state is δ, from 0 to 200."""

    type: Literal["subordinator"]
    mu: Number = _within(Subordinator.ranges["mu"])
    """The drift of distress a year, zero or more."""
    lambda_j: Number = _within(Subordinator.ranges["lambda_j"])
    """The firm's own jumps a year."""
    eta: Number = _within(Subordinator.ranges["eta"])
    """One over the mean size of a jump."""


class PhaseTypeStatics(_Statics):
    """Brownian motion with drift and phase-type jumps. The state is δ, from 0 to 200."""

    type: Literal["phase_type"]
    mu: Number = _within(PhaseType.ranges["mu"])
    """The drift of distress a year."""
    sigma: Number = _within(PhaseType.ranges["sigma"])
    """The volatility of distress."""
    lambda_j: Number = _within(PhaseType.ranges["lambda_j"])
    """The firm's own jumps a year."""
    alpha: _Phases
    """The probability that a jump starts in each phase. They sum to 1."""
    subgenerator: Annotated[list[_Phases], Field(min_length=1, max_length=MAX_PHASES)]
    """The rates between phases: −1000 to −0.001 on the diagonal, and no row sums to over 0."""

    @field_validator("alpha", mode="before")
    @classmethod
    def _few_phases(cls, alpha: Any, info: ValidationInfo) -> Any:
        """Here, the limit holds on every route that takes statics."""
        if isinstance(info.context, Limits) and isinstance(alpha, list):
            info.context.check("max_phases", len(alpha))
        return alpha


class BlackCoxStatics(_Statics):
    """Default when x0 + μt + σB reaches zero. The state is x0, from 0.0001 to 200."""

    type: Literal["black_cox"]
    mu: Number = _within(BlackCox.ranges["mu"])
    """The drift of the distance to default a year. Above zero, the firm grows safer."""
    sigma: Number = _within(BlackCox.ranges["sigma"])
    """The volatility of the distance to default."""


class CirStatics(_Statics):
    """The intensity dλ = κ(θ − λ)dt + σ√λ dW. The state is λ0, from 0 to 100."""

    type: Literal["cir"]
    kappa: Number = _within(Cir.ranges["kappa"])
    """The speed of mean reversion."""
    theta: Number = _within(Cir.ranges["theta"])
    """The long-run intensity."""
    sigma: Number = _within(Cir.ranges["sigma"])
    """The volatility of the intensity."""


class JcirStatics(_Statics):
    """The CIR intensity with exponential jumps. The state is λ0, from 0 to 100."""

    type: Literal["jcir"]
    kappa: Number = _within(Jcir.ranges["kappa"])
    """The speed of mean reversion."""
    theta: Number = _within(Jcir.ranges["theta"])
    """The long-run intensity without jumps."""
    sigma: Number = _within(Jcir.ranges["sigma"])
    """The volatility of the intensity."""
    alpha: Number = _within(Jcir.ranges["alpha"])
    """Jumps of the intensity a year."""
    gamma: Number = _within(Jcir.ranges["gamma"])
    """The mean size of a jump."""


Statics: TypeAlias = Annotated[
    LbmExpStatics
    | CramerLundbergStatics
    | SubordinatorStatics
    | PhaseTypeStatics
    | BlackCoxStatics
    | CirStatics
    | JcirStatics,
    Field(discriminator="type"),
]

_STATICS: TypeAdapter[Statics] = TypeAdapter(Statics)


def parse_statics(json: Any) -> Statics:
    """Return the statics in parsed JSON, such as a stored calibration's."""
    return _STATICS.validate_python(json)


def statics_of(model: Model) -> Statics:
    """Return the wire form of a model."""
    return parse_statics({"type": model.kind, **asdict(model)})


class CommonJumpSpec(Wire):
    """Exponential jumps that hit every name at once."""

    lambda_c: Number = _within(LAMBDA_C_RANGE)
    """Common jumps a year."""
    gamma: Number = _within(GAMMA_RANGE)
    """The mean size of a common jump, on the scale of δ."""

    def to_engine(self) -> CommonJump:
        """Return the engine's form."""
        return CommonJump(self.lambda_c, self.gamma)
