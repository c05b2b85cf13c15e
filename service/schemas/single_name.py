"""The requests and the responses of ``single-name/curve`` and ``single-name/remark``."""

from typing import Annotated, Any, Literal

from pydantic import Field, PlainValidator, WithJsonSchema

from engine.market.dates import Convention, parse_maturity
from engine.market.quotes import NegativeHazard
from service.schemas.base import Computed, Failed, Id, Number, Wire
from service.schemas.market import Curve, Dated, Discount, Maturity, Recovery
from service.schemas.statics import CommonJumpSpec, Statics

_MAX_MATURITIES = 2_000


def _anchor(value: Any) -> Any:
    if value != "curve":
        parse_maturity(value)
    return value


_Anchor = Annotated[
    Literal["curve"] | str | int | float,
    PlainValidator(_anchor),
    WithJsonSchema(
        {"anyOf": [{"type": "string"}, {"type": "number"}], "examples": ["curve", "5Y"]}
    ),
]


class _SingleNameRequest(Dated):
    calibration: Id | None = None
    """The id of a finished calibration. It supplies statics, and its common jump if it has one."""
    common_jump: CommonJumpSpec | None = None
    """Added to each name's own jumps. It wins over a calibration's, even at `lambda_c: 0`."""


class _SingleNameResponse(Computed):
    convention: Convention
    common_jump: CommonJumpSpec | None
    """The one that was used: the request's, or else the calibration's."""


class CurveRequest(_SingleNameRequest):
    """One name's statics and state."""

    statics: Statics | None = None
    """Needed unless a `calibration` has them."""
    id: Id | None = None
    """The name to take from the `calibration`. One with a single name needs none."""
    state: Number
    """δ for the Lévy models, x0 for `black_cox`, and λ0 for `cir` and `jcir`."""
    maturities: Annotated[list[Maturity], Field(min_length=1, max_length=_MAX_MATURITIES)]
    """In any order."""
    discount: Discount | None = None
    """With `recovery`, it adds par spreads."""
    recovery: Recovery | None = None


class CurvePoint(Wire):
    """The model at one maturity."""

    maturity: Maturity
    time: float
    """Years from the valuation date."""
    default_probability: float
    survival: float
    error_estimate: float
    """The estimated absolute error of the last two. Zero for a closed form."""
    forward_hazard: float | None
    """The constant rate from the next shorter maturity to this one. Null, with a warning, where
    survival is too small to tell from its error."""
    par_spread_bp: float | None
    """Null without `discount` and `recovery`."""


class CurveResponse(_SingleNameResponse):
    """The points, in the order of the request's maturities."""

    points: list[CurvePoint]


class RemarkName(Wire):
    """One name's statics and today's quotes."""

    id: Id
    statics: Statics | None = None
    """Needed unless the `calibration` knows this `id`."""
    curve: Curve


class RemarkRequest(_SingleNameRequest):
    """Names whose states are to follow their curves, with the statics held."""

    names: Annotated[list[RemarkName], Field(min_length=1)]
    discount: Discount
    anchor: _Anchor = "curve"
    """`curve` gives the least hazard RMSE. A maturity reprices the CDS to it exactly."""
    max_maturity: Maturity | None = None
    """Quotes of a longer maturity are left out."""
    on_negative_hazard: NegativeHazard = NegativeHazard.FAIL
    """`fail` fails a name whose quotes need survival to rise. `floor` gives a hazard of zero."""


class MarkedPoint(Wire):
    """The market and the model at one quote's maturity."""

    maturity: Maturity
    market_hazard: float
    """The constant rate from the previous point to this one."""
    model_hazard: float | None
    """Null, with a warning, where the model's survival is too small to tell from its error."""
    market_spread_bp: float
    model_spread_bp: float | None
    """Null, with a warning, where the model defaults before any premium is earned."""


class MarkedName(Wire):
    """A name's state, and how well it fits."""

    id: str
    state: float
    rmse: float
    """The root mean square of the points' hazard errors."""
    mae: float
    """Their mean absolute value."""
    at_bound: list[str]
    """`["state"]` if the best state is an end of its range, and otherwise empty."""
    spread_error_bp: float | None
    """The model's par spread less the market's at the anchor; for `curve`, at the last point."""
    points: list[MarkedPoint]
    """By date."""


class RemarkResponse(_SingleNameResponse):
    """The names, in the request's order. One whose curve cannot be solved fails alone."""

    names: list[MarkedName | Failed]
