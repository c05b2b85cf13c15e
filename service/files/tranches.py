"""Tranche quotes from a plain table, with a row for each day and tranche."""

import re
from collections.abc import Sequence
from dataclasses import replace
from math import isnan
from typing import Any

import numpy as np

from engine.errors import InvalidInput, TooMuchWork
from engine.market.quotes import MAX_SPREAD_BP
from engine.runtime.threads import checkpoint
from service.files.cells import is_blank, shown, tidy
from service.files.maturities import Maturities
from service.files.measures import COUPON, SPREAD, STRIKE, UPFRONT
from service.files.reading import Column, Reading, iso, place
from service.files.table import NoTable, Table, read_tables
from service.files.values import (
    Floats,
    Measure,
    days,
    measured,
    require_range,
    settle_date_order,
    settle_decimal_mark,
)
from service.limits import Limits
from service.schemas.files import TrancheOptions

_NUMBERS = ("attach", "detach", "upfront", "coupon", "spread", "index_spread")
_RANGE = re.compile(r"([\d.,]+) ?%? ?(?:-|to) ?([\d.,]+) ?%?")
#: A century of daily quotes on six tranches. Each is an object here, unlike a CDS quote.
_MOST_ROWS = 200_000

_Columns = dict[str, Column]


def read_tranches(
    data: bytes, options: TrancheOptions | None = None, limits: Limits | None = None
) -> dict[str, Any]:
    """Return the response of ``files/tranches`` for the bytes of a CSV or XLSX file."""
    reading = Reading(options or TrancheOptions(), limits or Limits())
    tables = read_tables(data, reading, _load)
    if sum(len(table["attach"].lines) for table in tables) > _MOST_ROWS:
        raise TooMuchWork(f"the file has more than the limit of {_MOST_ROWS:,} tranche quotes")
    settle_date_order(reading, _having(tables, "date", "tenor"))
    settle_decimal_mark(reading, _having(tables, *_NUMBERS))
    numbers = _measure(reading, _having(tables, "attach", "detach"), STRIKE, 0, 1, "from 0 to 100%")
    numbers |= _measure(reading, _having(tables, "coupon"), COUPON, 0, MAX_SPREAD_BP, "a coupon")
    spreads = _having(tables, "spread", "index_spread")
    numbers |= _measure(reading, spreads, SPREAD, 0, MAX_SPREAD_BP, "a spread")
    # Small upfronts are fractions if the file writes its strikes so too.
    fractions = all(c.read_as.get("unit") == "decimal" for c in _having(tables, "detach"))
    upfront = Measure(
        UPFRONT.unit,
        UPFRONT.option,
        lambda sizes: "decimal" if fractions and sizes.max() <= 1 else UPFRONT.infer(sizes),
    )
    numbers |= _measure(reading, _having(tables, "upfront"), upfront, -1, 1, "from -100% to 100%")

    boards = _Boards(reading)
    for table in tables:
        boards.add(table, {role: numbers[table[role]] for role in _NUMBERS if role in table})
    return boards.response()


def _having(tables: list[_Columns], *roles: str) -> list[Column]:
    return [table[role] for table in tables for role in roles if role in table]


def _measure(
    reading: Reading, columns: list[Column], measure: Measure, low: float, high: float, what: str
) -> dict[Column, Floats]:
    values = dict(zip(columns, measured(reading, columns, measure), strict=True))
    for column, part in values.items():
        require_range(column, part, low, high, what)
    return values


def _load(table: Table) -> _Columns:
    found = {
        role: i for role in (*_NUMBERS, "series", "tenor") if (i := table.find(role)) is not None
    }
    if "attach" not in found or "detach" not in found:
        if (ranges := table.find("tranche")) is None:
            detail = "there are no columns Attach and Detach, nor one Tranche with cells like 3-7%"
            raise NoTable(f"{detail}: {table.describe()}")
        found["tranche"] = ranges
    quotes = [found[role] for role in ("upfront", "spread") if role in found]
    if not quotes:
        raise NoTable(f"there is no column Upfront or Spread: {table.describe()}")
    if table.date_columns:
        found["date"] = table.date_columns[0]
    columns = {role: table.column(index, role) for role, index in found.items()}
    table.load(quotes)
    table.record()
    if "tranche" in columns:
        columns["attach"], columns["detach"] = _split(columns["tranche"])
    return columns


def _split(column: Column) -> Sequence[Column]:
    """Return the two ends of cells like 3-7%."""
    ends = []
    for row, cell in enumerate(column.cells()):
        if not (match := _RANGE.fullmatch(tidy(cell)[:64])):
            raise column.refuse(row, "is not a tranche such as 3-7%")
        ends.append([end + "%" * ("%" in cell) for end in match.groups()])
    return [replace(column, text="\0".join(side)) for side in zip(*ends, strict=True)]


class _Boards:
    """Gathers rows by day, series and maturity."""

    def __init__(self, reading: Reading) -> None:
        self._reading = reading
        self._maturities = Maturities(reading)
        #: For each board, what its rows give for a tranche or (under None) the index, and where.
        self._boards: dict[tuple[int, str, str], dict[Any, tuple[Any, str]]] = {}
        self._repeats = 0

    def add(self, table: _Columns, numbers: dict[str, Floats]) -> None:
        strikes = table["attach"]
        blank = np.full(len(strikes.lines), np.nan)
        quoted = ~np.isnan(numbers.get("upfront", blank)) | ~np.isnan(numbers.get("spread", blank))
        lines = [strikes.lines[row] for row in np.flatnonzero(~quoted).tolist()]
        detail = "rows with neither an upfront nor a spread"
        self._reading.skip("no_quotes", detail, len(lines), sheet=strikes.sheet, lines=lines[:20])
        dates = days(self._reading, table.get("date"), quoted).tolist()
        maturities = self._maturities.of_rows(table.get("tenor"), quoted)
        series = table["series"].cells() if "series" in table else [""] * len(blank)
        rows = np.column_stack([numbers.get(role, blank) for role in _NUMBERS]).tolist()
        for row in np.flatnonzero(quoted).tolist():
            checkpoint()
            attach, detach, upfront, coupon, spread, index_spread = rows[row]
            where = place(strikes.sheet, strikes.lines[row])
            if not attach < detach:
                raise table["detach"].refuse(row, "must be a point above the attachment point")
            if isnan(upfront):
                quote = spread, 0.0
            elif isnan(coupon) and isnan(spread):
                raise table["upfront"].refuse(row, "has no coupon to go with it; give one, or 0")
            else:
                quote = spread if isnan(coupon) else coupon, upfront
                if upfront == 0 and not isnan(spread) and spread not in (0, quote[0]):
                    cause = "may be the quote or a filler, as the row also has a spread that is not"
                    raise table["upfront"].refuse(row, f"{cause} its coupon; empty one of them")
            name = "" if is_blank(series[row]) else tidy(series[row]).removesuffix(".0")
            board = dates[row], name, self._maturities.labels[maturities[row]]
            self._repeats += self._put(board, (attach, detach), quote, where)
            if not isnan(index_spread):
                self._put(board, None, index_spread, where)

    def _put(self, board: tuple[int, str, str], item: Any, value: Any, where: str) -> bool:
        """Store a value, and tell whether there was one before."""
        held = self._boards.setdefault(board, {})
        policy = self._reading.options.duplicates
        known = held.get(item)
        if known and known[0] != value and policy is None:
            what = "index spread" if item is None else f"{100 * item[0]:g}-{100 * item[1]:g}% quote"
            series = f" of series {shown(board[1])}" if board[1] else ""
            raise InvalidInput(
                f"the {what}{series} on {iso(board[0])} differs between {known[1]} and {where};"
                " delete one, tell them apart by a column Series, or set the option duplicates to"
                " first or last",
                "duplicates",
                code="conflicting_rows",
            )
        if not known or policy == "last":
            held[item] = value, where
        return known is not None

    def response(self) -> dict[str, Any]:
        if not self._boards:
            raise InvalidInput("the file has no tranche quotes: all are blank", code="no_data")
        self._reading.skip("duplicate", "tranches that are given again for a day", self._repeats)
        boards = []
        for (day, series, maturity), held in sorted(self._boards.items()):
            board: dict[str, Any] = {"valuation_date": iso(day), "maturity": maturity}
            if series:
                board["series"] = series
            if None in held:
                board["index_spread_bp"] = held.pop(None)[0]
            board["tranches"] = [
                {"attach": attach, "detach": detach, "coupon_bp": coupon, "upfront": upfront}
                for (attach, detach), ((coupon, upfront), _) in sorted(held.items())
            ]
            boards.append(board)
        report = self._reading.report(min(self._boards)[0], max(self._boards)[0])
        return {"boards": boards, **report}
