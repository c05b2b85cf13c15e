"""Telling the rows of a header from the titles above it and the data below it."""

from engine.runtime.threads import checkpoint
from service.files.cells import date_text, is_blank, is_day_number, is_number, number
from service.files.headers import Label, key

_Rows = list[list[str]]
_YEARS = frozenset([0.25, 0.5, 0.75, *range(1, 51)])


def header_row(rows: _Rows) -> int | None:
    """Return the row above the data with the most known headers. Bare tenors in it get a Y."""
    best, known, width = None, 0, 0
    for index, row in enumerate(rows):
        checkpoint()
        filled = [cell for cell in row if not is_blank(cell)]
        values = [cell for cell in filled if is_number(cell) or date_text(cell)]
        if len(values) > 1 and (known > 1 or width > 2):
            break
        labels = [Label(cell) for cell in filled]
        keyed = any(label.role in ("date", "name") for label in labels)
        if keyed and len(values) > 1 and _are_years(values):
            row[:] = [f"{cell}Y" if cell in values else cell for cell in row]
            return index
        score = sum(bool(label.role or label.months) for label in labels), len(labels)
        if not values and score > (known, width):
            best, (known, width) = index, score
    return best


def date_columns(labels: list[Label], below: _Rows) -> list[int]:
    """Return the columns of dates, by their headers or else by what they hold."""
    if named := [i for i, label in enumerate(labels) if label.role == "date"]:
        best = min(labels[i].rank for i in named)
        return [i for i in named if labels[i].rank == best]
    free = [i for i, label in enumerate(labels) if label.role in (None, "name")]
    for row in below[:7]:
        found = [i for i in free if date_text(row[i])]
        # Datastream heads its dates Name. Only there is a bare number taken for a day.
        if key(labels[0].text) in ("", "name") and is_day_number(row[0]):
            found.insert(0, 0)
        if len({labels[i].text for i in found}) > 1:
            return [i for i in found if i == 0 or not labels[i].text] or found[:1]
        if found:
            return found
    return []


def rows_of_header(labels: list[Label], dates: list[int], below: _Rows) -> int:
    """Return how many more rows the header has: codes, fields, units or tenors in years."""
    long = any(label.role in ("tenor", "attach") for label in labels)
    for count, row in enumerate(below):
        if any(date_text(row[i], bare=True) for i in dates):
            return count
        beside = [cell for i, cell in enumerate(row) if i not in dates]
        numbers = list(filter(is_number, beside))
        if not dates:
            if numbers or not any(Label(cell).unit for cell in beside):
                return count
        elif numbers and (long or any(map(str.isdigit, row[dates[0]])) or not _are_years(numbers)):
            return count
    return len(below)


def unheaded_names(labels: list[Label], dates: list[int], data: _Rows) -> int | None:
    """Return the first column of text, if rows differ by it and no header means a name."""
    if any(label.role == "name" and i not in dates for i, label in enumerate(labels)):
        return None
    keys = [*dates, *(i for i, label in enumerate(labels) if label.role == "tenor")]
    if keys and len({tuple(row[i] for i in keys) for row in data}) == len(data):
        return None
    for index, label in enumerate(labels):
        if label.role is None and label.months is None and index not in dates:
            filled = [row[index] for row in data if not is_blank(row[index])]
            if filled and not any(map(is_number, filled)) and (not keys or len(set(filled)) > 1):
                return index
    return None


def _are_years(cells: list[str]) -> bool:
    found = [number(cell.replace(",", "."), "point") for cell in cells]
    return all(each and each[1] is None and each[0] in _YEARS for each in found)
