"""The kinds of number in a file, and when their size alone shows their unit.

A unit is inferred only where every other one would be absurd for a market. In between, the file
is refused with the name of the option that settles it.
"""

import numpy as np

from service.files.values import Floats, Measure


def _spread_unit(sizes: Floats) -> str | None:
    """As percent, a median of 30 is a firm about to default, and one of 0.04 is 4 bp."""
    median = np.median(sizes)
    return "bp" if median >= 30 else "decimal" if median < 0.04 else None


def _coupon_unit(sizes: Floats) -> str | None:
    """Fixed coupons run from 25 to 1,000 bp."""
    return "bp" if np.median(sizes) >= 25 else "decimal" if sizes.max() <= 0.1 else None


def _yield_unit(sizes: Floats) -> str | None:
    """Yields are published in percent. If all are below 0.25, they may have been divided."""
    return "percent" if 0.25 <= sizes.max() <= 25 else None


def _recovery_unit(sizes: Floats) -> str | None:
    return "decimal" if sizes.max() < 1 else "percent" if np.median(sizes) > 1 else None


def _strike_unit(sizes: Floats) -> str | None:
    return "percent" if sizes.max() > 1 else "decimal" if sizes.min() < 0.5 else None


def _upfront_unit(sizes: Floats) -> str | None:
    return "percent" if 1 < sizes.max() <= 100 else None


SPREAD = Measure("bp", "unit", _spread_unit)
COUPON = Measure("bp", "unit", _coupon_unit)
YIELD = Measure("decimal", "unit", _yield_unit)
RECOVERY = Measure("decimal", None, _recovery_unit)
STRIKE = Measure("decimal", "strike_unit", _strike_unit)
UPFRONT = Measure("decimal", "upfront_unit", _upfront_unit)
