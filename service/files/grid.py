"""The values of a file by name, day and maturity, whatever its layout."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from engine.errors import InvalidInput
from engine.runtime.threads import checkpoint
from service.files.cells import is_blank, shown, tidy
from service.files.headers import tenor_label
from service.files.layouts import Slot, find_slots
from service.files.maturities import Maturities
from service.files.reading import Column, Reading, iso, place
from service.files.table import NoTable, Table
from service.files.values import Codes, Floats, coded, days, settle_date_order, settle_decimal_mark

_LONGEST_NAME = 200


@dataclass
class Source:
    """One table's columns."""

    table: Table
    slots: list[Slot]
    values: list[Column]
    dates: dict[int, Column]
    #: Those of name, tenor and whatever else the reader asked for, by role.
    others: dict[str, Column]
    #: The number of rows in the tables before it.
    first_row: int = 0

    @classmethod
    def load(
        cls, table: Table, roles: Sequence[str], header: str | None, others: dict[str, int | None]
    ) -> "Source":
        """Read a table's columns of values, which have one of ``roles``, and the ``others``."""
        slots = find_slots(table, roles, header)
        wide = slots[0].months is not None
        others = {
            "name": table.find("name"),
            "tenor": None if wide else table.find("tenor"),
        } | others
        dates = {index: table.column(index, "date") for index in table.date_columns}
        beside = {role: table.column(i, role) for role, i in others.items() if i is not None}
        values = []
        for slot in slots:
            role = table.labels[slot.index].role or ""
            tenor = slot.months and tenor_label(slot.months)
            role = role if role in roles else roles[0]
            values.append(table.column(slot.index, role, id=slot.name, maturity=tenor))
        table.load([slot.index for slot in slots])
        # Among columns that are only headed by names, one of remarks is not a firm.
        unused = [
            column
            for slot, column in zip(slots, values, strict=True)
            if (not wide or (slot.name and table.labels[slot.index].months is None))
            and table.labels[slot.index].role is None
            and not column.has_numbers()
            and not (slot.name and all(map(is_blank, set(column.cells()))))
        ]
        slots = [slot for slot, column in zip(slots, values, strict=True) if column not in unused]
        if not slots:
            raise NoTable(f"no column holds numbers; {table.describe()}")
        table.record(unused)
        return cls(table, slots, [c for c in values if c not in unused], dates, beside)


class Cells(NamedTuple):
    """Parallel arrays with an entry for each cell of a value, blank ones too."""

    name: Codes
    day: Codes
    maturity: Codes
    value: Floats
    #: Counted through all the tables.
    row: Codes

    def take(self, which: NDArray[np.bool_] | NDArray[np.intp]) -> "Cells":
        """Return some of the cells."""
        name, day, maturity, value, row = self
        return Cells(name[which], day[which], maturity[which], value[which], row[which])

    def name_days(self) -> NDArray[np.int64]:
        """Return a number for each cell that is the same for one name and day, and sorts so."""
        return self.name.astype(np.int64) << 20 | self.day


@dataclass
class Grid:
    """The tables of a file, with one numbering of their names, maturities and rows."""

    reading: Reading
    sources: list[Source]
    names: dict[str, int] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.maturities = Maturities(self.reading)
        self.rows = 0
        for source in self.sources:
            source.first_row = self.rows
            self.rows += len(source.table.lines)
        self.values = [column for source in self.sources for column in source.values]
        dates = [column for source in self.sources for column in source.dates.values()]
        settle_date_order(self.reading, dates + self.columns("tenor"))
        numbers = self.values + self.columns("recovery") + self.columns("coupon")
        settle_decimal_mark(self.reading, numbers + self.columns("tenor"))

    def columns(self, role: str) -> list[Column]:
        """Return the column of a role from each table that has one."""
        return [source.others[role] for source in self.sources if role in source.others]

    def by_row(self, role: str, values: Sequence[Floats]) -> Floats:
        """Return the values of ``columns(role)`` for all rows, with NaN where there are none."""
        result = np.full(self.rows, np.nan)
        having = [source for source in self.sources if role in source.others]
        for source, part in zip(having, values, strict=True):
            result[source.first_row : source.first_row + len(part)] = part
        return result

    def place(self, row: int) -> str:
        """Return a row as a message names it."""
        source = self.sources[bisect_right(self.sources, row, key=lambda s: s.first_row) - 1]
        return place(source.table.sheet, source.table.lines[row - source.first_row])

    def cells(self, values: list[Floats], default_name: str | None) -> Cells:
        """Return the cells of ``self.values``, sorted. Without a default, names are not read."""
        parts: list[Cells] = []
        for source in self.sources:
            own, values = values[: len(source.slots)], values[len(source.slots) :]
            parts += self._cells_of(source, own, default_name)
        cells = Cells(*map(np.concatenate, zip(*parts, strict=True)))
        del parts
        cells = cells._replace(maturity=self.maturities.sort()[cells.maturity])
        order = np.argsort(cells.name_days() << 20 | cells.maturity, kind="stable")
        checkpoint()
        # A row without a date, name or maturity was let through only if it holds no value.
        return cells.take(order[((cells.day > 0) & (cells.name >= 0))[order]])

    def _cells_of(self, source: Source, values: list[Floats], default: str | None) -> list[Cells]:
        filled = [~np.isnan(column) for column in values]
        any_filled = np.logical_or.reduce(filled)
        size = len(any_filled)
        rows = np.arange(source.first_row, source.first_row + size, dtype=np.int32)
        names = maturities = None
        if "name" in source.others and default is not None:
            names = self._names(source.others["name"], any_filled)
        if source.slots[0].months is None:
            maturities = self.maturities.of_rows(source.others.get("tenor"), any_filled)
        one_date = len(source.dates) <= 1
        if one_date:
            day = days(self.reading, next(iter(source.dates.values()), None), any_filled)
        parts = []
        for slot, column, value, needed in zip(
            source.slots, source.values, values, filled, strict=True
        ):
            if not one_date:
                nearest = max(
                    (i for i in source.dates if i < slot.index), default=min(source.dates)
                )
                day = days(self.reading, source.dates[nearest], needed)
            name = names
            if name is None:
                own = "" if default is None else slot.name or self._default_name(source, default)
                name = np.full(size, self._code(own[:_LONGEST_NAME]), np.int32)
            maturity = maturities
            if maturity is None:
                maturity = np.full(size, self.maturities.of_header(column, slot.months), np.int32)
            parts.append(Cells(name, day, maturity, value, rows))
        return parts

    def _default_name(self, source: Source, given: str) -> str:
        if len(source.slots) > 1 and any(slot.name for slot in source.slots):
            at = next(slot.index for slot in source.slots if not slot.name)
            where = place(source.table.sheet, source.table.line)
            raise InvalidInput(f"column {at + 1} has no name on {where}, though others have")
        name = given or source.table.sheet or "unnamed"
        if not given:
            detail = f"the table gives no name, so its id is {shown(name)}; the option name sets it"
            self.reading.warn("name_assumed", detail, "name")
        return name

    def _code(self, name: str) -> int:
        return self.names.setdefault(name, len(self.names))

    def _names(self, column: Column, needed: NDArray[np.bool_]) -> Codes:
        distinct, codes = coded(column)
        self.reading.limits.check("max_file_names", len(self.names) + len(distinct))
        usable = [
            self._code(name) if 0 < len(name) <= _LONGEST_NAME and name[:4] != "#N/A" else -1
            for name in (" ".join(tidy(cell).split()) for cell in distinct)
        ]
        names = np.array(usable, np.int32)[codes]
        for row in np.flatnonzero((names < 0) & needed)[:1]:
            raise column.refuse(row, f"is not a name of 1 to {_LONGEST_NAME} characters")
        return names

    def single(self, cells: Cells, keys: NDArray[np.int64], what: str) -> Cells:
        """Return one of each run of cells with equal keys. Those that differ need an option."""
        repeats = np.flatnonzero(keys[1:] == keys[:-1]) + 1
        if not len(repeats):
            return cells
        policy = self.reading.options.duplicates
        for at in repeats[cells.value[repeats] != cells.value[repeats - 1]][: 0 if policy else 1]:
            subject = [list(self.names)[cells.name[at]], f"on {iso(cells.day[at])}"]
            if what != "recovery":
                what = f"{self.maturities.labels[cells.maturity[at]]} {what}"
            raise InvalidInput(
                f"the {what} {'of ' * bool(subject[0])}{' '.join(subject).strip()} is"
                f" {cells.value[at - 1]:.10g} ({self.place(cells.row[at - 1])}) and also"
                f" {cells.value[at]:.10g} ({self.place(cells.row[at])}); delete one, or set the"
                " option duplicates to first or last",
                "duplicates",
                code="conflicting_rows",
            )
        keep = np.ones(len(keys), np.bool_)
        keep[repeats - (policy == "last")] = False
        return cells.take(keep)

    def distinct(self, cells: Cells, what: str) -> Cells:
        """Return the filled cells, one for each name, day and maturity."""
        filled = cells.take(~np.isnan(cells.value))
        if not len(filled.value):
            raise InvalidInput(
                f"the file has no {what}s: all are blank or left out", code="no_data"
            )
        kept = self.single(filled, filled.name_days() << 20 | filled.maturity, what)
        detail = f"{what}s that are given again for the same day and maturity"
        self.reading.skip("duplicate", detail, len(filled.value) - len(kept.value))
        return kept


def run_starts(keys: NDArray[np.integer]) -> NDArray[np.intp]:
    """Return where each run of equal keys starts."""
    return np.flatnonzero(np.concatenate(([True], keys[1:] != keys[:-1]))[: len(keys)])
