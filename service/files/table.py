"""Finding the table in a file: its header, its data rows, and what lies around them."""

import re
from array import array
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from itertools import chain, islice
from operator import itemgetter
from typing import Any, TypeVar

from engine.errors import InvalidInput, TooMuchWork
from engine.runtime.threads import checkpoint
from service.files.cells import date_text, is_number, shown, tidy
from service.files.header_rows import date_columns, header_row, rows_of_header, unheaded_names
from service.files.headers import Label, key
from service.files.reading import Column, Reading, Row, Sheet, place
from service.files.text import text_sheet
from service.files.workbook import workbook_sheets

_Loaded = TypeVar("_Loaded")

#: The header must be among this many filled rows from the top.
_HEAD_ROWS = 50
_MOST_COLUMNS = 16_384
#: In rows that are not data, each of which is slow to judge.
_MOST_OTHER_CELLS = 200_000
_BATCH_CELLS = 10_000
_EMPTY_SHEET = "it is empty"
_SUMMARY = re.compile(r"(grand|sub)?(totals?|sum|summe|average|avg|mean|median|min|max|count)")


class NoTable(InvalidInput):
    """A sheet holds no table of the kind that is wanted."""

    code = "no_table"


def read_tables(data: bytes, reading: Reading, load: Callable[["Table"], _Loaded]) -> list[_Loaded]:
    """Return ``load`` of each sheet's table. Sheets without one are recorded as skipped."""
    loaded, refusals = [], []
    for sheet in _sheets(data, reading):
        try:
            loaded.append(load(Table(sheet, reading)))
        except NoTable as error:
            if error.detail != _EMPTY_SHEET:
                detail = f"sheet {shown(sheet.name or '')} was not read: {error.detail}"
                reading.warn("sheet_skipped", detail, "sheet")
            reading.skip("sheet", error.detail, 1, sheet=sheet.name)
            where = "" if sheet.name is None else f"sheet {shown(sheet.name)}: "
            refusals.append(NoTable(where + error.detail, *error.path, code=error.code))
    if not loaded:
        # A sheet that only lacks an option says more than a cover sheet does.
        refusals.sort(key=lambda error: (error.code == NoTable.code, not error.path))
        raise refusals[0] if refusals else NoTable("the workbook has no sheet")
    return loaded


def _sheets(data: bytes, reading: Reading) -> list[Sheet]:
    reading.limits.check("max_file_bytes", len(data))
    if data.startswith(b"PK\x03\x04"):
        reading.format = "xlsx"
        return workbook_sheets(data, reading)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        detail = "this is an old XLS workbook, or one with a password; save it as XLSX or CSV"
    elif data.startswith((b"\x1f\x8b", b"%PDF")):
        detail = "this is a compressed file or a PDF; send the CSV or XLSX file itself"
    elif data.startswith(b"--") and b"content-disposition" in data[:300].lower():
        detail = "this is a form upload; send the file's bytes as the body (curl --data-binary)"
    else:
        return [text_sheet(data, reading)]
    raise InvalidInput(detail, code="unreadable_file")


class Table:
    """A header, and the rows below it that are still to be read."""

    def __init__(self, sheet: Sheet, reading: Reading) -> None:
        self.sheet, self.reading = sheet.name, reading
        filled = (row for row in sheet.rows if any(map(str.strip, row[1])))
        head = list(islice(filled, _HEAD_ROWS))
        if not head:
            raise NoTable(_EMPTY_SHEET if self.sheet else "the file is empty")
        width = max(len(cells) for _, cells in head)
        if width > _MOST_COLUMNS:
            raise TooMuchWork(f"{width:,} columns are over the limit of {_MOST_COLUMNS:,}")
        texts = [[" ".join(tidy(c[:300]).split()) for c in cells] for _, cells in head]
        texts = [cells + [""] * (width - len(cells)) for cells in texts]
        at = header_row(texts)
        if at is None:
            raise NoTable("there is no header row, such as Date, Ticker, 1Y, 5Y, Recovery")
        self.line, self._header = head[at]
        self.labels = [Label(text) for text in texts[at]]
        #: The columns of dates: one, or one before each name's values.
        self.date_columns = date_columns(self.labels, texts[at + 1 :])
        start = at + 1 + rows_of_header(self.labels, self.date_columns, texts[at + 1 :])
        self._names = unheaded_names(self.labels, self.date_columns, texts[start:])
        #: The other rows of the header, nearest first.
        self.above, self.below = texts[:at][::-1][:3], texts[at + 1 : start]
        self._body: Iterator[Row] = chain(head[start:], filled)
        self._width = max(len(cells) for _, cells in head[max(at - 1, 0) : start])
        self._not_data = [line for line, _ in head[: max(at - 1, 0)]]
        #: The line above the header, which is a title unless a reader finds names on it.
        self.title_line = head[at - 1][0] if at else None
        self._columns: dict[int, Column] = {}
        self.lines = array("q")

    def find(self, role: str, header: str | None = None, option: str = "") -> int | None:
        """Return the column with a header that an option gives, or else the best for a role."""
        if header is not None:
            found = [i for i, label in enumerate(self.labels) if key(label.text) == key(header)]
            if not found:
                raise NoTable(f"there is no column {shown(header)}; {self.describe()}", option)
        elif role == "name" and self._names is not None:
            return self._names
        else:
            found = [i for i, label in enumerate(self.labels) if label.role == role]
            found = [i for i in found if i not in self.date_columns]
            found.sort(key=lambda i: self.labels[i].rank)
        if len(found) > 1 and self.labels[found[0]] == self.labels[found[1]]:
            detail = f"{place(self.sheet, self.line)} has two columns headed"
            detail += f" {shown(self.labels[found[0]].text)}; delete or rename one"
            raise InvalidInput(detail, code="ambiguous_column")
        return found[0] if found else None

    def describe(self) -> str:
        """Return the header, as a message shows it."""
        headers = [shown(label.text) for label in self.labels if label.text]
        more = ", ..." if len(headers) > 12 else ""
        return f"the header on line {self.line} has {', '.join(headers[:12])}{more}"

    def column(self, index: int, role: str, **read_as: Any) -> Column:
        """Ask for a column, which ``load`` will fill."""
        label = self.labels[index]
        units = [label.unit, *(Label(row[index].lower()).unit for row in self.below)]
        entry = {"header": label.text, "role": role} | {k: v for k, v in read_as.items() if v}
        header = label.text or f"number {index + 1}"
        column = Column(header, self.sheet, self.lines, next(filter(None, units), None), entry)
        return self._columns.setdefault(index, column)

    def load(self, values: Sequence[int]) -> None:
        """Read the rows into the columns asked for, of which ``values`` hold the quotes."""
        if not self.date_columns and self.reading.options.date is None:
            if not any(is_number(c[i]) for _, c in self._peek() for i in values if i < len(c)):
                raise NoTable(f"there are no dates and no quotes; {self.describe()}")
            detail = f"there is no column of dates ({self.describe()}); set the option date"
            raise NoTable(detail, "date", code="missing_date")
        pick = itemgetter(*self._columns, 0)
        chunks: list[list[str]] = [[] for _ in self._columns]
        rows = self._data_rows(values)
        while batch := list(islice(rows, _BATCH_CELLS // self._width + 16)):
            checkpoint()
            self.reading.quotes += len(batch) * len(values)
            self.reading.limits.check("max_file_quotes", self.reading.quotes, advice="split it")
            for parts, cells in zip(chunks, zip(*map(pick, batch), strict=True), strict=False):
                parts.append("\0".join(cells))
        if not self.lines:
            raise NoTable(f"there is no row of data below the header on line {self.line}")
        for column, parts in zip(self._columns.values(), chunks, strict=True):
            column.text = "\0".join(parts)
            parts.clear()

    def _peek(self) -> list[Row]:
        rows = list(islice(self._body, _HEAD_ROWS))
        self._body = chain(rows, self._body)
        return rows

    def record(self, unused: Sequence[Column] = ()) -> None:
        """Put the table into ``read_as``."""
        used = {i: column for i, column in sorted(self._columns.items()) if column not in unused}
        ignored = [label.text for i, label in enumerate(self.labels) if i not in used]
        self.reading.sheets.append(
            {
                "sheet": self.sheet,
                "header_line": self.line,
                "rows": len(self.lines),
                "columns": [column.read_as for column in used.values()],
                "ignored_columns": list(filter(None, ignored)),
            }
        )
        lines = sorted(filter(None, [*self._not_data, self.title_line]))
        detail = "titles, notes, totals or repeated headers"
        self.reading.skip("not_data", detail, len(lines), sheet=self.sheet, lines=lines[:20])

    def _data_rows(self, values: Sequence[int]) -> Iterator[list[str]]:
        is_date = cache(lambda cell: date_text(cell, bare=True) is not None)
        first = self.date_columns[0] if self.date_columns else None
        width, reach = self._width, len(self.labels)
        short = []
        for line, cells in self._body if self.date_columns else self._without_last_total():
            length = len(cells)
            if length < reach:
                cells += [""] * (reach - length)
            if (first is None or not is_date(cells[first])) and not self._is_data(cells, values):
                self._not_data.append(line)
                if len(self._not_data) * reach > _MOST_OTHER_CELLS:
                    where = place(self.sheet, line)
                    raise TooMuchWork(f"too many rows, such as {where}, have no date and no quote")
                continue
            if length > width and "".join(cells[width:]).strip():
                raise InvalidInput(
                    f"{place(self.sheet, line)} has {length} cells and the header {width}; put"
                    f" quotation marks around any cell with {self.reading.delimiter!r} in it",
                    code="ragged_row",
                )
            if length < width and any(label.text for label in self.labels[length:]):
                short.append(line)
            self.lines.append(line)
            yield cells
        if short:
            detail = f"{len(short):,} rows, from line {short[0]}, have fewer cells than the header;"
            self.reading.warn("short_rows", f"{detail} their last cells were taken to be blank")

    def _without_last_total(self) -> Iterator[Row]:
        """With no dates to go by, Total is a firm anywhere but in the last row."""
        held = next(self._body, None)
        count = 0
        for row in self._body:
            assert held is not None
            yield held
            held, count = row, count + 1
        if held and count > 1 and any(_SUMMARY.fullmatch(key(cell)) for cell in held[1]):
            self._not_data.append(held[0])
            detail = (
                f"{place(self.sheet, held[0])} was taken for a total; if it is a firm, move it up"
            )
            self.reading.warn("total_skipped", detail)
        elif held:
            yield held

    def _is_data(self, cells: list[str], values: Sequence[int]) -> bool:
        """Judge a row with no date. If it has quotes it is data, and a bad date is then refused."""
        if all(key(a) == key(b) for a, b in zip(cells, self._header, strict=False)):
            return False
        if not self.date_columns:
            return sum(bool(cell.strip()) for cell in cells) > 1 or is_number(cells[values[0]])
        if any(date_text(cells[i], bare=True) for i in self.date_columns):
            return True
        if any(_SUMMARY.fullmatch(key(cell)) for cell in cells):
            return any(char.isdigit() for char in cells[self.date_columns[0]])
        if any(is_number(cells[i]) for i in values):
            return True
        # Files joined end to end may differ in their columns, which must not pass unseen.
        return sum(bool(Label(cell[:300]).role or Label(cell[:300]).months) for cell in cells) > 2
