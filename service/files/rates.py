"""Daily discount curves from a file of par yields, such as the Treasury's or FRED's."""

from itertools import pairwise
from typing import Any

import numpy as np

from engine.errors import InvalidInput
from engine.runtime.threads import checkpoint
from service.files.grid import Grid, Source, run_starts
from service.files.measures import YIELD
from service.files.reading import Reading, iso
from service.files.table import Table, read_tables
from service.files.values import measured, require_range
from service.limits import Limits
from service.schemas.files import RateOptions

_MOST_TENORS = 60


def read_rates(
    data: bytes, options: RateOptions | None = None, limits: Limits | None = None
) -> dict[str, Any]:
    """Return the response of ``files/rates`` for the bytes of a CSV or XLSX file."""
    options = options or RateOptions()
    reading = Reading(options, limits or Limits())
    grid = Grid(reading, read_tables(data, reading, lambda table: _load(table, options)))
    values = measured(reading, grid.values, YIELD)
    for column, part in zip(grid.values, values, strict=True):
        require_range(column, part, -0.2, 1, "a yield from -20% to 100%")
    cells = grid.cells(values, None)
    yields = grid.distinct(cells, "yield")
    blank = [iso(day) for day in np.setdiff1d(cells.day, yields.day).tolist()]
    reading.skip("no_quotes", "days with no yield, such as holidays", len(blank), dates=blank)

    labels = np.array(grid.maturities.labels, object)[yields.maturity]
    if len(labels) and len(grid.maturities.labels) > _MOST_TENORS:
        detail = f"the file has more than {_MOST_TENORS} tenors"
        raise InvalidInput(detail, code="limit_exceeded")
    if len(set(labels)) == 1:
        reading.warn(
            "flat_curve", f"the file has only the {labels[0]} yield, so each curve is flat"
        )
    discounts = {}
    for start, end in pairwise([*run_starts(yields.day).tolist(), len(labels)]):
        checkpoint()
        curve = dict(zip(labels[start:end], yields.value[start:end].tolist(), strict=True))
        discounts[iso(yields.day[start])] = {"type": "treasury_par", "yields": curve}
    return {"discounts": discounts, **reading.report(yields.day[0], yields.day[-1])}


def _load(table: Table, options: RateOptions) -> Source:
    if table.find("recovery") is not None or table.find("attach") is not None:
        raise InvalidInput(f"the table holds credit quotes, not rates: {table.describe()}")
    source = Source.load(table, ("rate", "spread"), options.column, {"name": None})
    for column in source.values:
        column.read_as["role"] = "yield"
        column.read_as.pop("id", None)
    return source
