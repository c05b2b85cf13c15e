"""Results for people: tables on standard output, and all else on standard error."""

import re
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from rich.cells import cell_len
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

from service.client import Job, Json

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")
_PERCENT, _BP = 100, 10_000
_LEVELS = ("frozen", "frequency", "full")
#: The heading, field, scale and format of each column of prices.
_PRICE_COLUMNS = (
    ("Upfront %", "upfront", _PERCENT, ".3f"),
    ("± bp", "std_error", _BP, ".2f"),
    ("Bias bp", "bias_estimate", _BP, ".2f"),
    ("Par spread bp", "par_spread_bp", 1, ",.1f"),
    ("Exp. loss %", "expected_loss", _PERCENT, ".3f"),
    ("vs market %", "quote_error", _PERCENT, "+.3f"),
)


def note(text: str) -> None:
    """Tell the user something that is not part of the result."""
    print(_inert(text), file=sys.stderr)


@contextmanager
def waiting(text: str) -> Iterator[None]:
    """Show a spinner, on a terminal."""
    with Console(stderr=True).status(text):
        yield


@contextmanager
def progress_of(job: Job) -> Iterator[Callable[[Job], None]]:
    """Show a bar, and give the function that moves it."""
    columns = (TextColumn("{task.description}"), BarColumn(), MofNCompleteColumn())
    with Progress(*columns, TimeElapsedColumn(), console=Console(stderr=True)) as bar:
        task = bar.add_task(job.kind, total=job.total)
        yield lambda now: bar.update(
            task, description=f"{now.kind} {now.status}", completed=now.done, total=now.total
        )


def prices(result: Json) -> None:
    """Print the tranches of a price."""
    _tranches(result["tranches"])
    print(f"\nMethod: {_parameters(result['method'])}")
    if result.get("total_error") is not None:
        print(f"Total error against the market: {_PERCENT * result['total_error']:.3f}%")


def calibration(result: Json) -> None:
    """Print the fitted names, and the fit to the boards if there are any."""
    rows = [
        (name["id"], "", f"failed: {name['error']['detail']}")
        if name.get("error")
        else (name["id"], _number(name.get("rmse"), _BP, ".1f"), _fitted(name))
        for name in result["names"]
    ]
    _table(("Name", "Hazard RMSE bp", "Statics"), rows, left=(0, 2))
    for board in result.get("boards", ()):
        print(f"\n{board.get('valuation_date') or 'Board'}")
        _tranches(board["tranches"])
    if result.get("dependence"):
        print(f"\nDependence: {_parameters(result['dependence'])}")
        errors = {"this fit": result, **result.get("benchmarks", {})}
        totals = (
            f"{name} {_number(fit['total_error'], _PERCENT, '.3f')}%"
            for name, fit in errors.items()
            if fit
        )
        print(f"Total error: {', '.join(totals)}")


def ranking(result: Json) -> None:
    """Print the models of a single-name backtest, the best out of sample first."""
    in_sample = {row["model"]: row["rmse"] for row in result["in_sample"]}
    tests = {row["model"]: row for row in result["inversions"] if row["sample"] == "rolling"}

    def out_of(model: str, part: str, whole: str) -> str:
        return f"{tests[model][part]}/{tests[model][whole]}" if tests else ""

    rows = [
        (
            row["model"],
            *(
                _number(x, _BP, ".1f")
                for x in (row["rmse"], row["mae"], in_sample.get(row["model"]))
            ),
            f"{row['folds_won']}/{len(result['folds'])}",
            out_of(row["model"], "recalled", "inverted"),
            out_of(row["model"], "false_positives", "controls"),
        )
        for row in result["ranking"]
    ]
    head = ("Model", "RMSE bp", "MAE bp", "In-sample RMSE", "Folds won", "Inversions", "False")
    _table(head, rows, left=(0,))
    for name in result["names"]:
        if name.get("error"):
            note(f"failed: {name['error']['detail']}")


def joint_ranking(result: Json) -> None:
    """Print the models of a tranche backtest, the best with frozen dependence first."""
    rows = [
        (
            row["model"],
            *(_number(row["total_error"][level], _PERCENT, ".2f") for level in _LEVELS),
            _number(row["gap_closed"]["frozen"], _PERCENT, ".0f"),
            _number(row["rmse"]["frozen"], _BP, ".1f"),
        )
        for row in result["ranking"]
    ]
    errors = (f"{level.capitalize()} error %" for level in _LEVELS)
    _table(("Model", *errors, "Gap closed %", "Hazard RMSE bp"), rows, left=(0,))


def answers(result: Json) -> None:
    """Print how each item of a batch ended."""
    rows = [
        (item["id"] or f"#{index}", str(item["status"]), _outcome(item["body"]))
        for index, item in enumerate(result["results"])
    ]
    _table(("Item", "Status", "Outcome"), rows, left=(0, 2))


def _outcome(body: Json) -> str:
    if "detail" in body:
        return body["detail"]
    upfronts = [_number(each["upfront"], _PERCENT, ".3f") for each in body.get("tranches", ())]
    done = f"upfronts % {' '.join(upfronts)}" if upfronts else "done"
    return done + (f"; warnings: {len(body['warnings'])}" if body.get("warnings") else "")


def _fitted(name: Json) -> str:
    bounds = f" (at a bound: {', '.join(name['at_bound'])})" if name.get("at_bound") else ""
    return _parameters(name.get("statics")) + bounds


def _tranches(tranches: Sequence[Json]) -> None:
    columns = [c for c in _PRICE_COLUMNS if any(each.get(c[1]) is not None for each in tranches)]
    rows = [
        (
            f"{_PERCENT * each['attach']:g}-{_PERCENT * each['detach']:g}%",
            *(_number(each.get(field), scale, form) for _, field, scale, form in columns),
        )
        for each in tranches
    ]
    _table(("Tranche", *(column[0] for column in columns)), rows, left=(0,))


def _parameters(value: Any) -> str:
    if isinstance(value, Mapping):
        return " ".join(
            ("" if name == "type" else f"{name}=") + _parameters(member)
            for name, member in sorted(value.items(), key=lambda item: item[0] != "type")
            if member is not None
        )
    if isinstance(value, list):
        return f"[{', '.join(map(_parameters, value))}]"
    return f"{value:.5g}" if isinstance(value, float) else "" if value is None else str(value)


def _number(value: float | None, scale: float, form: str) -> str:
    return "" if value is None else format(scale * value, form)


def _table(head: Sequence[str], rows: Iterable[Sequence[str]], *, left: Sequence[int]) -> None:
    """Rich's tables cut cells to the terminal's width, and a number must never lose digits."""
    lines = [[_inert(cell) for cell in row] for row in (head, *rows)]
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        cells = []
        for index, (cell, width) in enumerate(zip(line, widths, strict=True)):
            padding = " " * (width - cell_len(cell))
            cells.append(cell + padding if index in left else padding + cell)
        print("  ".join(cells).rstrip())


def _inert(text: str) -> str:
    """Names come from files, and must not steer the terminal."""
    return _CONTROL.sub(lambda match: repr(match[0])[1:-1], text)
