"""What every contract of one day shares."""

from dataclasses import dataclass

from engine.market.dates import Clock
from engine.market.discount import DiscountCurve


@dataclass(frozen=True)
class Market:
    """A clock and a discount curve. Equal markets share their cached schedules and weights."""

    clock: Clock
    discount: DiscountCurve
