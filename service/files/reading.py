"""One reading of one file: its options, and the record of what was taken and left out."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import Any, NamedTuple, TypeAlias

from engine.errors import InvalidInput, Notice
from service.files.cells import is_number, shown
from service.limits import Limits
from service.schemas.base import remarks
from service.schemas.files import FileOptions

#: A line number, from 1, and the text of the cells on it.
Row: TypeAlias = tuple[int, list[str]]


class Sheet(NamedTuple):
    """The rows of a text file, which has no name, or of one sheet of a workbook."""

    name: str | None
    rows: Iterator[Row]


def place(sheet: str | None, line: int) -> str:
    """Return a line as a message names it."""
    return f"line {line}" if sheet is None else f"sheet {shown(sheet)}, row {line}"


@dataclass(eq=False)
class Column:
    """The data cells under one header."""

    header: str
    sheet: str | None
    lines: Sequence[int]
    #: The unit that the header states.
    unit: str | None
    #: Its entry in ``read_as``.
    read_as: dict[str, Any]
    #: The cells, joined by zero bytes: millions of separate strings would take ten times the room.
    text: str = ""

    def cells(self) -> list[str]:
        """Return the cells, one for each of ``lines``."""
        return self.text.split("\0")

    def has_numbers(self) -> bool:
        """Tell whether any cell is a number."""
        return any(map(is_number, dict.fromkeys(self.cells())))

    def quote(self, row: int) -> str:
        """Return a cell and its place, as a message names them."""
        where = place(self.sheet, self.lines[row])
        return f"{shown(self.cells()[row])} ({where}, column {shown(self.header)})"

    def refuse(self, row: int, cause: str, *option: str, code: str = "bad_cell") -> InvalidInput:
        """Return the refusal of a cell."""
        return InvalidInput(f"{self.quote(row)} {cause}", *option, code=code)


@dataclass
class Reading:
    """What is known of a file so far."""

    options: FileOptions
    limits: Limits
    format: str = "csv"
    encoding: str | None = None
    delimiter: str | None = None
    decimal_mark: str = "point"
    date_order: str | None = None
    unit: str | None = None
    #: The cells of quotes so far, which are held to their limit.
    quotes: int = 0
    sheets: list[dict[str, Any]] = field(default_factory=list)
    skipped: list[dict[str, Any]] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)

    def warn(self, code: str, detail: str, *option: str) -> None:
        """Add a warning, which points to the option that would settle it."""
        self.notices.append(Notice(code, detail, option))

    def skip(self, code: str, detail: str, count: int, **where: Any) -> None:
        """Record that ``count`` things are left out."""
        if count:
            given = {key: value for key, value in where.items() if value is not None}
            self.skipped.append({"code": code, "detail": detail, "count": int(count), **given})

    def report(self, first_day: int, last_day: int) -> dict[str, Any]:
        """Return the fields that every reader's response has."""
        settled = ("format", "encoding", "delimiter", "decimal_mark", "date_order", "unit")
        read_as = {name: getattr(self, name) for name in settled}
        read_as |= {"first_date": iso(first_day), "last_date": iso(last_day), "sheets": self.sheets}
        warnings = [remark.model_dump() for remark in remarks(self.notices)]
        return {"read_as": read_as, "skipped": self.skipped, "warnings": warnings}


def iso(day: int) -> str:
    """Return a day's ordinal as an ISO date."""
    return date.fromordinal(day).isoformat()
