"""Rolling-origin folds: a window to fit on, and the window after it to score on."""

import datetime
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass

from engine.errors import InvalidInput
from engine.market.dates import add_months

_DAY = datetime.timedelta(1)


@dataclass(frozen=True)
class Window:
    """The days from ``first`` to ``last``, both included."""

    first: datetime.date
    last: datetime.date

    def rows(self, dates: Sequence[datetime.date]) -> slice:
        """Return the part of some rising dates that lies in the window."""
        return slice(bisect_left(dates, self.first), bisect_left(dates, self.last + _DAY))

    def count(self, dates: Sequence[datetime.date]) -> int:
        """Return how many of some rising dates lie in the window."""
        rows = self.rows(dates)
        return rows.stop - rows.start


@dataclass(frozen=True)
class Fold:
    """``test`` begins on the day after ``fit`` ends."""

    fit: Window
    test: Window


def rolling_folds(span: Window, *, fit_months: int, test_months: int) -> list[Fold]:
    """Return the folds whose test windows tile a span after its first ``fit_months``.

    They are counted from the span's first day, so later data adds folds and moves none. The last
    test window may be short.
    """
    if min(fit_months, test_months) < 1:
        raise InvalidInput("a window is at least one month long")
    folds: list[Fold] = []
    while True:
        months = len(folds) * test_months
        start, origin, end = (
            add_months(span.first, months + more)
            for more in (0, fit_months, fit_months + test_months)
        )
        if origin > span.last:
            return folds
        folds.append(Fold(Window(start, origin - _DAY), Window(origin, min(end - _DAY, span.last))))
