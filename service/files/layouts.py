"""Which columns of a table hold values, and where each one's name and tenor are found.

A long table has a column of tenors, and a wide one a tenor in each header. Likewise the names are
in a column, or in the headers. Every vendor's layout is one of these four.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

from engine.errors import InvalidInput
from service.files.cells import number, shown
from service.files.headers import Label, key, tenor_months
from service.files.table import NoTable, Table


@dataclass(frozen=True)
class Slot:
    """A column of values, with what its header says."""

    index: int
    name: str = ""
    months: float | None = None


def find_slots(table: Table, roles: Sequence[str], header: str | None) -> list[Slot]:
    """Return the columns of values: that under ``header``, or those that suit ``roles``."""
    has_names = table.find("name") is not None
    slots = _candidates(table, roles, names_above=not has_names)
    if header is not None:
        chosen = table.find("", header, "column")
        assert chosen is not None
        label = table.labels[chosen]
        slot = next((s for s in slots if s.index == chosen), Slot(chosen, "", label.months))
        return [slot]
    # Beside a column of names, Spread5y is a spread and Volume5y is not.
    found = [slot for slot in slots if slot.months is not None and not (has_names and slot.name)]
    firms = [slot for slot in slots if slot.months is None and slot.name and not has_names]
    months = tenor_months(table.reading.options.maturity or "")
    if months and firms and [table.labels[slot.index].text for slot in found] == ["3M"]:
        return [Slot(slot.index, "3M") if slot in found else slot for slot in slots]
    if months and found and all(slot.name for slot in found):
        found = sorted(found + [replace(s, months=months) for s in firms], key=lambda s: s.index)
    if found:
        return _one_spelling(found)
    if any(table.labels[slot.index].role for slot in firms):  # PX_LAST under each name
        return slots
    best = next((index for role in roles if (index := table.find(role)) is not None), None)
    if best is not None:
        return [Slot(best)]
    if firms:
        return slots
    detail = f"no column is headed like 5Y or {roles[0].title()}: {table.describe()};"
    raise NoTable(f"{detail} the option column names the one to read", "column")


def _candidates(table: Table, roles: Sequence[str], *, names_above: bool) -> list[Slot]:
    slots = []
    group = ""
    above = table.above[0] if table.above else [""] * len(table.labels)
    for index, label in enumerate(table.labels):
        if index in table.date_columns and len(table.date_columns) == 1:
            continue
        # A merged cell leaves its text in its first column only. A title starts further left.
        if label.role != "name" and (index or len(table.date_columns) > 1):
            group = above[index] or group
        stack = [label, *(Label(row[index]) for row in table.below)]
        if index in table.date_columns or label.role not in (None, *roles):
            continue
        if not label.role and any(part.is_other_field for part in stack):
            continue
        months = next((part.months for part in stack if part.months is not None), None)
        years = [number(part.text.replace(",", "."), "point") for part in stack[1:]]
        stated = next((12 * found[0] for found in years if found), None)
        if months and stated and months != stated:
            detail = f"column {shown(label.text)} has the tenor {stated / 12:g} below its header;"
            raise InvalidInput(f"{detail} if that row is data, give it a date", code="bad_cell")
        months = months or stated
        name = label.name
        if Label(group).is_other_field:
            continue
        if not name and names_above and group:
            name, months = Label(group).name, Label(group).months if months is None else months
            table.title_line = None
        slots.append(Slot(index, name, months))
    return slots


def _one_spelling(slots: list[Slot]) -> list[Slot]:
    """Join a firm's columns where Datastream has shortened its name in the midst of its curve."""
    counts = Counter(slot.name for slot in slots)
    joined = list(slots)
    for at, (left, odd, right) in enumerate(zip(slots, slots[1:], slots[2:], strict=False), 1):
        lone = counts[odd.name] == 1 and left.name == right.name
        tenors = [slot.months or 0 for slot in (left, odd, right)]
        between = min(tenors) < tenors[1] < max(tenors)
        if lone and between and _stem(odd.name) == _stem(left.name):
            joined[at] = replace(odd, name=left.name)
    return joined


def _stem(name: str) -> str:
    return key(name.lower().removeprefix("the "))[:3]
