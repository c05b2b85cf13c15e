"""The request and the response of ``discount/bootstrap``."""

from typing import Annotated

from pydantic import Field

from engine.market.dates import Convention
from service.schemas.base import Computed, Wire
from service.schemas.market import Dated, Discount, Maturity


class DiscountRequest(Dated):
    """A discount curve, and the maturities at which to read it."""

    discount: Discount
    maturities: Annotated[list[Maturity], Field(min_length=1, max_length=10_000)]
    """A tenor runs from the valuation date. On an ISDA curve it ends as its swap from spot does."""


class DiscountPoint(Wire):
    """The curve at one maturity."""

    maturity: Maturity
    time: float
    """Years from the valuation date."""
    factor: float
    """The value on the valuation date of 1 paid then."""
    zero_rate: float
    """Continuously compounded."""


class DiscountResponse(Computed):
    """The points, in the request's order."""

    convention: Convention
    points: list[DiscountPoint]
