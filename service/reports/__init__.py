"""A backtest's result as one page of HTML, which needs nothing beside it."""

from collections.abc import Callable, Mapping
from typing import Any

from service.reports.single_name import single_name_report
from service.reports.tranches import tranche_report

#: By the kind of job. Each takes the result as plain data, and the job's id.
REPORTS: Mapping[str, Callable[[Mapping[str, Any], str], str]] = {
    "backtests/single-name": single_name_report,
    "backtests/tranches": tranche_report,
}
