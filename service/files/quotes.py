"""Panels of CDS curves from a file."""

import io
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
from pydantic_core import from_json, to_json

from engine.errors import InvalidInput
from engine.market.quotes import MAX_COUPON_BP, MAX_QUOTES, MAX_RECOVERY, MAX_SPREAD_BP
from engine.runtime.threads import checkpoint
from service.files.cells import shown
from service.files.contracts import TERMS, one_contract
from service.files.grid import Cells, Grid, Source, run_starts
from service.files.headers import key
from service.files.measures import COUPON, RECOVERY, SPREAD, UPFRONT
from service.files.reading import Reading, iso
from service.files.table import Table, read_tables
from service.files.values import Floats, measured, require_range
from service.limits import Limits
from service.schemas.files import QuoteOptions

#: The roles of a column of quotes, the best first, and their fields in a curve.
_FIELDS = {"spread": "spread_bp", "quoted_spread": "quoted_spread_bp", "upfront": "upfront"}
_DAYS_AT_ONCE = 1_000
_DAY = b'%s{"date":"%s","curve":{"recovery":%s,"quotes":[%s'
_END_OF_DAY = b"}]}}"


def read_quotes(
    data: bytes, options: QuoteOptions | None = None, limits: Limits | None = None
) -> dict[str, Any]:
    """Return the response of ``files/quotes`` for the bytes of a CSV or XLSX file."""
    return from_json(quotes_json(data, options, limits))


def quotes_json(
    data: bytes, options: QuoteOptions | None = None, limits: Limits | None = None
) -> bytes:
    """Return the same as JSON, which takes a fraction of the memory."""
    options = options or QuoteOptions()
    reading = Reading(options, limits or Limits())
    grid = Grid(reading, read_tables(data, reading, lambda table: _load(table, options)))
    role = _role(grid)
    cells = grid.cells(_quotes(grid, role), options.name or "")
    reading.limits.check("max_file_names", len(grid.names))
    _warn_of_spellings(grid)
    cells = one_contract(grid, cells, options)
    if role != "upfront":
        zero = cells.value == 0
        reading.skip("zero_spread", "spreads of zero, which stand for no quote", int(zero.sum()))
        cells.value[zero] = np.nan
    quotes = grid.distinct(cells, role.replace("_", " "))
    days = cells.take(run_starts(cells.name_days()))
    recoveries = _recoveries(grid, cells, days, options)
    del cells

    of_day = np.searchsorted(days.name_days(), quotes.name_days())
    counts = np.bincount(of_day, minlength=len(days.day))
    quoted, recovered = counts > 0, ~np.isnan(recoveries)
    usable = quoted & recovered
    if not usable.any():
        detail = "the file gives no recovery for its quotes; set the option recovery, such as 0.4"
        raise InvalidInput(detail, "recovery", code="no_recovery")
    for at in np.flatnonzero(counts > MAX_QUOTES)[:1]:
        detail = f"{list(grid.names)[days.name[at]]} has {counts[at]} quotes on {iso(days.day[at])}"
        raise InvalidInput(f"{detail}; a curve takes up to {MAX_QUOTES}", code="limit_exceeded")
    _list_days(grid, days.take(~quoted), "no_quotes", "days with no quote")
    detail = "days with no recovery; the option recovery fills them"
    _list_days(grid, days.take(quoted & ~recovered), "no_recovery", detail)
    quotes, days = quotes.take(usable[of_day]), days._replace(value=recoveries).take(usable)
    if role != "upfront":
        _warn_of_sizes(grid, quotes)
    coupons = None if role == "spread" else _coupons(grid, quotes, options)

    out = io.BytesIO()
    out.write(b'{"names":[')
    out.writelines(_names_json(grid, days, quotes, _FIELDS[role], coupons))
    out.write(b"]," + to_json(reading.report(days.day.min(), days.day.max()))[1:])
    return out.getvalue()


def _load(table: Table, options: QuoteOptions) -> Source:
    others = {term: table.find(term) for term in TERMS}
    others["recovery"] = table.find("recovery", options.recovery_column, "recovery_column")
    if options.column or not any(label.role == "spread" for label in table.labels):
        others["coupon"] = table.find("coupon")
    if table.find("attach") is not None:
        raise InvalidInput("the table has attachment points: read it as tranche quotes")
    return Source.load(table, list(_FIELDS), options.column, others)


def _role(grid: Grid) -> str:
    roles = {column.read_as["role"] for column in grid.values}
    if len(roles) > 1:
        detail = f"the file mixes {' and '.join(sorted(roles))} quotes; read one sheet at a time"
        raise InvalidInput(detail, "sheet")
    return roles.pop()


def _quotes(grid: Grid, role: str) -> list[Floats]:
    measure, low, high, what = SPREAD, 0, MAX_SPREAD_BP, f"from 0 to {MAX_SPREAD_BP:,.0f} bp"
    if role == "upfront":
        measure, low, high, what = UPFRONT._replace(option="unit"), -1, 1, "from -100% to 100%"
    values = measured(grid.reading, grid.values, measure)
    for column, part in zip(grid.values, values, strict=True):
        require_range(column, part, low, high, what)
    return values


def _recoveries(grid: Grid, cells: Cells, days: Cells, options: QuoteOptions) -> Floats:
    """Return the recovery of each of ``days``, or NaN."""
    columns = grid.columns("recovery")
    values = measured(grid.reading, columns, RECOVERY)
    for column, part in zip(columns, values, strict=True):
        require_range(column, part, 0, MAX_RECOVERY, f"a recovery from 0 to {MAX_RECOVERY:.1%}")
    by_row = grid.by_row("recovery", values)
    keys = cells.name_days()
    new_row = np.append(True, (cells.row[1:] != cells.row[:-1]) | (keys[1:] != keys[:-1]))
    given = cells.take(new_row & ~np.isnan(by_row)[cells.row])
    given = given._replace(value=by_row[given.row]).take(np.lexsort((given.row, given.name_days())))
    given = grid.single(given, given.name_days(), "recovery")
    result = np.full(len(days.day), np.nan if options.recovery is None else options.recovery)
    result[np.searchsorted(days.name_days(), given.name_days())] = given.value
    return result


def _coupons(grid: Grid, quotes: Cells, options: QuoteOptions) -> Floats:
    columns = grid.columns("coupon")
    values = measured(grid.reading, columns, COUPON._replace(option=None))
    for column, part in zip(columns, values, strict=True):
        require_range(column, part, 0, MAX_COUPON_BP, f"a coupon up to {MAX_COUPON_BP:,.0f} bp")
    coupons = grid.by_row("coupon", values)[quotes.row]
    blank = np.flatnonzero(np.isnan(coupons))
    if len(blank) and options.coupon_bp is None:
        detail = (
            f"the quote on {grid.place(quotes.row[blank[0]])} has no fixed coupon to go with it"
        )
        raise InvalidInput(f"{detail}; set the option coupon_bp", "coupon_bp", code="no_coupon")
    coupons[blank] = options.coupon_bp
    return coupons


def _list_days(grid: Grid, days: Cells, code: str, detail: str) -> None:
    names = list(grid.names)
    spelt = _spelt(days)
    for start, end in pairwise([*run_starts(days.name), len(days.name)]):
        name = names[days.name[start]]
        grid.reading.skip(code, detail, end - start, id=name, dates=spelt[start:end])


def _spelt(days: Cells) -> list[str]:
    distinct, places = np.unique(days.day, return_inverse=True)
    return np.array([iso(day) for day in distinct.tolist()], object)[places].tolist()


def _warn_of_spellings(grid: Grid) -> None:
    first: dict[str, str] = {}
    alike = [
        f"{shown(first[key(name)])} and {shown(name)}"
        for name in grid.names
        if first.setdefault(key(name), name) != name
    ]
    if alike:
        detail = "these differ only in case or punctuation, and were kept as separate names: "
        grid.reading.warn("similar_names", detail + "; ".join(alike[:10]))


def _warn_of_sizes(grid: Grid, quotes: Cells) -> None:
    """Point out names that look as if they were in another unit than the rest."""
    starts = run_starts(quotes.name)
    low = np.maximum.reduceat(quotes.value, starts) < 4
    high = np.minimum.reduceat(quotes.value, starts) > 5_000
    for odd, size in ((low, "below 4"), (high, "above 5,000")):
        if odd.any():
            names = list(grid.names)
            some = ", ".join(shown(names[code]) for code in quotes.name[starts[odd][:10]])
            detail = f"every spread of {some} is {size} bp; check the unit"
            grid.reading.warn("suspect_unit", detail, "unit")


def _names_json(
    grid: Grid, days: Cells, quotes: Cells, field: str, coupons: Floats | None
) -> Iterator[bytes]:
    """Yield the JSON of the names in pieces. No quote is ever an object.

    The text is each quote's number after what leads up to it: its maturity, and for the first of
    a day or of a name, the end of the one before and the start of its own.
    """
    names = list(grid.names)
    keys = [f'{{"maturity":"{label}","{field}":'.encode() for label in grid.maturities.labels]
    leads = np.array([b"}," + key for key in keys], object)
    dates = _spelt(days)
    bounds = np.append(run_starts(quotes.name_days()), len(quotes.value))
    new_name = np.append(True, days.name[1:] != days.name[:-1])
    for start in range(0, len(dates), _DAYS_AT_ONCE):
        checkpoint()
        end = min(start + _DAYS_AT_ONCE, len(dates))
        part = slice(bounds[start], bounds[end])
        before = leads[quotes.maturity[part]].tolist()
        firsts = (bounds[start:end] - bounds[start]).tolist()
        recoveries = _numerals(days.value[start:end])
        for day, at, recovery in zip(range(start, end), firsts, recoveries, strict=True):
            opening = _END_OF_DAY + b","
            if new_name[day]:
                opening = b'{"id":%s,"panel":[' % to_json(names[days.name[day]])
                opening = (_END_OF_DAY + b"]}," if day else b"") + opening
            before[at] = _DAY % (opening, dates[day].encode(), recovery, before[at][2:])
        numbers = _numerals(quotes.value[part])
        if coupons is not None:
            pairs = zip(numbers, _numerals(coupons[part]), strict=True)
            numbers = [b'%s,"coupon_bp":%s' % pair for pair in pairs]
        pieces = before + numbers
        pieces[::2], pieces[1::2] = before, numbers
        yield b"".join(pieces)
    yield _END_OF_DAY + b"]}"


def _numerals(values: Floats) -> list[bytes]:
    return to_json(values.tolist())[1:-1].split(b",")
