"""The process that parses a workbook for ``workbook.py``, which runs this file as a script.

It reads ``(bytes, sheet, memory)`` and writes ``(sheet, rows, batch)`` frames and then ``None``,
all in marshal's format. If the sheet asked for is not there, it writes the list of sheets.
"""

import io
import marshal
import re
import sys
from contextlib import suppress
from functools import cache
from typing import Any
from xml.etree import ElementTree
from zipfile import ZipFile

from python_calamine import CalamineWorkbook

_CPU_SECONDS = 120
_BATCH_CELLS = 50_000
_STYLED_CELL = re.compile(rb'<(?:\w+:)?c(?=[^<>]*? s="(\d+)")[^<>]*? r="([A-Z]{1,3})(\d{1,7})"')


def _confine(memory: int) -> None:
    if sys.platform != "win32":
        import resource

        ceilings = {
            resource.RLIMIT_CORE: 0,
            resource.RLIMIT_CPU: _CPU_SECONDS,
            resource.RLIMIT_AS: max(memory, 512 << 20),
        }
        for kind, ceiling in ceilings.items():
            with suppress(ValueError, OSError):  # already lower, or not offered
                resource.setrlimit(kind, (ceiling, ceiling))


class _Percentages:
    """Finds the cells that hold 0.0235 and show 2.35%, as the parser gives no formats."""

    def __init__(self, data: bytes) -> None:
        self._archive = ZipFile(io.BytesIO(data))
        formats = {"9", "10"} | {
            each.get("numFmtId")
            for each in self._find("xl/styles.xml", "{*}numFmts/*")
            if "%" in re.sub(r'"[^"]*"|[\\_*].', "", each.get("formatCode", ""))
        }
        styles = enumerate(self._find("xl/styles.xml", "{*}cellXfs/*"))
        self._styles = {b"%d" % i for i, style in styles if style.get("numFmtId") in formats}
        links = self._find("xl/_rels/workbook.xml.rels", "*")
        targets = {link.get("Id"): link.get("Target", "") for link in links}
        self._parts = {
            sheet.get("name"): "xl/" + targets[link].removeprefix("/").removeprefix("xl/")
            for sheet in self._find("xl/workbook.xml", "{*}sheets/*")
            for key, link in sheet.items()
            if key.endswith("}id") and link in targets
        }

    def _find(self, part: str, path: str) -> list[ElementTree.Element]:
        if part not in self._archive.namelist():
            return []
        return ElementTree.fromstring(self._archive.read(part)).findall(path)

    def of(self, sheet: str) -> dict[int, list[int]]:
        """Return the columns of such cells, from 0, by row, from 1."""
        found: dict[int, list[int]] = {}
        if self._styles:
            for cell in _STYLED_CELL.finditer(self._archive.read(self._parts[sheet])):
                if cell[1] in self._styles:
                    found.setdefault(int(cell[3]), []).append(_column(cell[2]))
        return found


@cache
def _column(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters))) - 1


def _texts(row: list[Any], percentages: list[int]) -> list[str]:
    texts = [_text(value) for value in row]
    for index in percentages:
        if 0 <= index < len(row) and type(row[index]) in (float, int):
            texts[index] = _text(100.0 * row[index]) + "%"
    return texts


def _text(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.15g}"  # all that a spreadsheet shows; the rest is the noise of formulas
    return str(value).replace("\0", "")


def _send(frame: Any) -> None:
    marshal.dump(frame, sys.stdout.buffer)
    sys.stdout.buffer.flush()


def _main() -> None:
    data, wanted, memory = marshal.load(sys.stdin.buffer)
    _confine(memory)
    workbook = CalamineWorkbook.from_filelike(io.BytesIO(data))
    names = workbook.sheet_names
    if wanted is not None:
        names = [name for name in names if name.strip().lower() == wanted.strip().lower()]
        if not names:
            _send(workbook.sheet_names)
    percentages = _Percentages(data)
    for name in names:
        shown = percentages.of(name)
        sheet = workbook.get_sheet_by_name(name)
        batch = []
        for line, row in enumerate(sheet.iter_rows() if sheet.height else (), 1):
            if row.count("") < len(row):
                margin = sheet.end[1] + 1 - len(row) if sheet.end else 0
                columns = [column - margin for column in shown.get(line, ())]
                batch.append((line, _texts(row, columns)))
            if len(batch) * len(row) >= _BATCH_CELLS:
                _send((name, len(batch), marshal.dumps(batch)))
                batch = []
        _send((name, len(batch), marshal.dumps(batch)))
    _send(None)


if __name__ == "__main__":
    _main()
