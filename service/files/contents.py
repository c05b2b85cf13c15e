"""Which of the three readers a file is for, as far as its header shows."""

from typing import Literal, TypeAlias

from engine.errors import EngineError
from service.files.reading import Reading
from service.files.table import Table, read_tables
from service.limits import Limits
from service.schemas.files import FileOptions

Contents: TypeAlias = Literal["quotes", "rates", "tranches"]

#: The shortest CDS that is quoted as a rule. A yield curve starts below it.
_SHORTEST_CDS_MONTHS = 6


def contents_of(data: bytes, limits: Limits) -> Contents:
    """Return what a file holds. In doubt that is quotes, whose reader then says what is wrong."""
    try:
        found = set(read_tables(data, Reading(FileOptions(), limits), _contents))
    except EngineError:
        return "quotes"
    return found.pop() if len(found) == 1 else "quotes"


def _contents(table: Table) -> Contents:
    roles = {label.role for label in table.labels}
    if roles & {"attach", "tranche"}:
        return "tranches"
    if roles & {"name", "recovery", "spread", "quoted_spread", "upfront"}:
        return "quotes"
    tenors = [label for label in table.labels if label.months and not label.name]
    bills = any((label.months or 0) < _SHORTEST_CDS_MONTHS for label in tenors)
    from_fred = any(label.text.upper().startswith(("DGS", "GS")) for label in tenors)
    return "rates" if "rate" in roles or bills or from_fred else "quotes"
