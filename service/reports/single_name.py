"""The report of a single-name backtest: the tables of the paper's sections 5.2 and 5.3."""

import datetime
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

from service.reports.page import (
    LABELS,
    NONE,
    Content,
    count,
    numbers,
    page,
    section,
    table,
    tag,
    warnings_of,
)
from service.reports.plot import error_plot

_Json: TypeAlias = Mapping[str, Any]

_BP = 1e4
_SAMPLES = {"in_sample": "In sample", "next_period": "Next period", "rolling": "Rolling folds"}


def single_name_report(result: _Json, job: str) -> str:
    """Return the page. Every table has the models in the order of the ranking."""
    models = [row["model"] for row in result["ranking"]]
    scored = [name for name in result["names"] if name.get("folds")]
    summary = (
        f"{count(len(scored), 'name')} in {count(len(result['folds']), 'fold')}, from "
        f"{result['first_date']} to {result['last_date']}, under the {result['convention']} "
        "convention. Errors are those of forward hazards, in basis points; the least is bold."
    )
    parts = (_ranking, _folds, _in_sample, _staleness, _sweep, _inversions, _names)
    sections = [part(result, models) for part in parts]
    return page("Single-name backtest", summary, job, sections, warnings_of(result))


def _cells(rows: Sequence[_Json], models: Sequence[str], field: str = "rmse") -> list[str]:
    values = {row["model"]: row[field] for row in rows}
    return numbers([values.get(model) for model in models], _BP, ",.1f")


def _grouped(rows: Sequence[_Json], heading: Callable[[_Json], str]) -> dict[str, list[_Json]]:
    groups: dict[str, list[_Json]] = {}
    for row in rows:
        groups.setdefault(heading(row), []).append(row)
    return groups


def _ranking(result: _Json, models: Sequence[str]) -> Content:
    rows = result["ranking"]
    columns = zip(rows, _cells(rows, models), _cells(rows, models, "mae"), strict=True)
    return section(
        "Ranking, out of sample",
        f"Statics are fitted on {count(result['fit_months'], 'month')} and held for the next "
        f"{result['test_months']}, in which only the state is re-marked. Each figure is the mean "
        "over the folds of the median over the names.",
        table(
            ("Model", "Parameters", "RMSE", "MAE", "Folds won", "Fits at a bound"),
            [
                (
                    f"{row['rank']}. {LABELS[row['model']]}",
                    str(row["parameters"]),
                    rmse,
                    mae,
                    str(row["folds_won"]),
                    f"{row['at_bound_share']:.0%}",
                )
                for row, rmse, mae in columns
            ],
        ),
    )


def _folds(result: _Json, models: Sequence[str]) -> Content:
    series: dict[str, list[tuple[datetime.date, float]]] = {model: [] for model in models}
    rows = []
    for fold in result["folds"]:
        day = datetime.date.fromisoformat(fold["test_start"])
        for score in fold["scores"]:
            series[score["model"]].append((day, _BP * score["rmse"]))
        window = f"{fold['test_start']} to {fold['test_end']}"
        rows.append((window, str(fold["names"]), *_cells(fold["scores"], models)))
    figures = table(("Test window", "Names", *(LABELS[model] for model in models)), rows)
    return section(
        "Error by fold",
        "The median name's RMSE in each test window, at the window's first day.",
        error_plot(series, "Hazard RMSE, bp"),
        tag("details", tag("summary", "The figures of each fold"), figures),
    )


def _in_sample(result: _Json, models: Sequence[str]) -> Content:
    rows = result["in_sample"]
    labels = [LABELS[model] for model in models]
    columns = zip(labels, _cells(rows, models), _cells(rows, models, "mae"), strict=True)
    return section(
        "In sample",
        f"One set of statics for each period of up to {count(result['in_sample_months'], 'month')}"
        ", scored on that period: the mean over the periods of the median over the names.",
        table(("Model", "RMSE", "MAE"), columns),
    )


def _staleness(result: _Json, models: Sequence[str]) -> Content:
    ages = _grouped(result["staleness"], lambda row: f"{row['from_days']}–{row['to_days']} days")
    columns = [_cells(rows, models) for rows in ages.values()]
    return section(
        "Staleness",
        "The median RMSE over all names and folds, by the time since the fit window closed.",
        table(("Model", *ages), zip([LABELS[model] for model in models], *columns, strict=True)),
    )


def _sweep(result: _Json, models: Sequence[str]) -> Content:
    rows = result["window_sweep"]
    if not rows:
        return ""
    by_model = _grouped(rows, lambda row: row["model"])
    return section(
        "Window length",
        "Statics from the last months of each in-sample period, scored by RMSE on the whole of the "
        "period after it. The least in each row is bold.",
        table(
            ("Model", *_grouped(rows, lambda row: count(row["fit_months"], "month"))),
            [
                (LABELS[model], *numbers([row["rmse"] for row in by_model[model]], _BP, ",.1f"))
                for model in models
            ],
        ),
    )


def _inversions(result: _Json, models: Sequence[str]) -> Content:
    title, rows = "1Y–5Y inversions", result["inversions"]
    if not any(row["inverted"] for row in rows):
        return section(title, "No curve that was scored has a 1Y spread above its 5Y one.")

    def share(part: int, whole: int) -> str:
        return f"{part:,} / {whole:,} ({part / whole:.0%})" if whole else NONE

    cells: dict[str, list[str]] = {model: [LABELS[model]] for model in models}
    for row in rows:
        cells[row["model"]].append(share(row["recalled"], row["inverted"]))
        cells[row["model"]].append(share(row["false_positives"], row["controls"]).split(" (")[0])
    samples = _grouped(rows, lambda row: _SAMPLES[row["sample"]])
    return section(
        title,
        "Recall is how often a model's 1Y par spread is above its 5Y one when the market's is. "
        "False positives (FP) are counted on as many name-dates that are not inverted, matched by "
        "5Y spread. The next period holds each in-sample period's statics.",
        table(
            ("Model", *("Recall", "FP") * len(samples)),
            cells.values(),
            groups=[("", 1), *((sample, 2) for sample in samples)],
        ),
    )


def _names(result: _Json, models: Sequence[str]) -> Content:
    rows = [
        (
            name["id"],
            f"{name['dates']:,}",
            f"{len(name['skipped']):,}",
            str(name["folds"]),
            *_cells(name["scores"], models),
        )
        for name in result["names"]
        if "error" not in name
    ]
    failed = [tag("li", name["error"]["detail"]) for name in result["names"] if "error" in name]
    return section(
        "Names",
        "Each name's RMSE out of sample, as the mean over its folds.",
        table(("Name", "Dates", "Skipped", "Folds", *(LABELS[model] for model in models)), rows),
        [tag("p", "These names failed:"), tag("ul", failed)] if failed else "",
    )
