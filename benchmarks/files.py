"""Reading a Markit composite file, from its bytes to those of the response."""

import datetime
import tempfile
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from service.files.quotes import quotes_json
from service.limits import Limits

if TYPE_CHECKING:  # the harness loads numba, which is no part of the memory that is measured
    from benchmarks.harness import Bench

_PAPER_ROWS = 120_000
_DAYS = 4_000
_TENORS = ("6m", "1y", "2y", "3y", "4y", "5y", "7y", "10y", "15y", "20y", "30y")
_MB = 1 << 20


def markit_file(rows: int) -> bytes:
    """Return a synthetic file with Markit's 50 columns. Every tenor is quoted, to 0.01 bp."""
    header = [
        "Date,Ticker,ShortName,RedCode,Tier,Ccy,DocClause,Contributor",
        *(f"Spread{tenor}" for tenor in _TENORS),
        "Recovery",
        *(f"Rating{tenor}" for tenor in _TENORS),
        "CompositeCurveRating,CompositeDepth5y,Sector,Region,Country,AvRating,ImpliedRating",
        *(f"CompositeLevel{tenor}" for tenor in (*_TENORS, "Recovery")),
    ]
    rest = "BB," * 12 + "4,Industrials,N.Amer,United States,,," + ",".join(["CcyGrp"] * 12)
    template = ",".join(["{:.4f}%"] * len(_TENORS))
    first = datetime.date(2004, 1, 1)
    dates = [(first + datetime.timedelta(day)).strftime("%d-%b-%y") for day in range(_DAYS)]
    spreads = np.random.default_rng(0).lognormal(0.3, 0.8, (rows, len(_TENORS)))
    lines = [",".join(header)]
    for row, curve in enumerate(spreads):
        name, day = divmod(row, _DAYS)
        terms = f"N{name},Synthetic {name} Inc,{name:06d},SNRFOR,USD,XR14,Composite"
        lines.append(f"{dates[day]},{terms},{template.format(*curve.tolist())},40%,{rest}")
    return "\r\n".join(lines).encode()


def read_path(path: Path) -> None:
    """Read a file, in a process whose peak memory is measured."""
    quotes_json(path.read_bytes())


def run(bench: "Bench") -> None:
    """Time the paper's size against the baseline run, and then sizes up to the limit."""
    baseline = bench.baseline_seconds()
    row_bytes = len(markit_file(_DAYS)) / _DAYS
    largest = int(0.99 * Limits().max_file_bytes / row_bytes)
    sizes = [_PAPER_ROWS // 4, _PAPER_ROWS] + ([] if bench.quick else [largest])
    table, costs = [], []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "markit.csv"
        for rows in sizes:
            path.write_bytes(data := markit_file(rows))
            seconds = bench.seconds(partial(quotes_json, data), repeat=2, warm=False)
            peak = bench.peak_bytes(read_path, path)
            costs.append((seconds / rows, peak / rows))
            megabytes = f"{len(data) / _MB:.0f} MB", f"{peak / _MB:.0f} MB"
            table.append((f"{rows:,}", megabytes[0], f"{seconds:.2f} s", megabytes[1]))
            if rows == _PAPER_ROWS:
                work = f"Markit file, {rows:,} name-days"
                bench.speedup(work, seconds, against=baseline, target=2)
                bench.record(f"{work}, peak memory", megabytes[1], "≤ 1 GB", peak <= 1e9)
    for index, what in enumerate(("Time", "Memory")):
        growth = costs[-1][index] / costs[-2][index]
        work = f"{what} per name-day, {sizes[-1]:,} against {sizes[-2]:,}"
        bench.record(work, f"{growth:.2f}×", "≤ 1.3×", growth <= 1.3)
    bench.table("Reading Markit files", ("Name-days", "File", "Time", "Peak memory"), table)
