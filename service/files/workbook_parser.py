"""The process that parses a workbook for ``workbook.py``, which runs this file as a script.

It reads ``(bytes, sheet, memory)`` and writes ``(sheet, rows, batch)`` frames and then ``None``,
all in marshal's format. If the sheet asked for is not there, it writes the list of sheets.
"""

import io
import marshal
import sys
from contextlib import suppress
from typing import Any

from python_calamine import CalamineWorkbook

_CPU_SECONDS = 120
_BATCH_CELLS = 50_000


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
    for name in names:
        sheet = workbook.get_sheet_by_name(name)
        batch = []
        for line, row in enumerate(sheet.iter_rows() if sheet.height else (), 1):
            if row.count("") < len(row):
                batch.append((line, [_text(value) for value in row]))
            if len(batch) * len(row) >= _BATCH_CELLS:
                _send((name, len(batch), marshal.dumps(batch)))
                batch = []
        _send((name, len(batch), marshal.dumps(batch)))
    _send(None)


if __name__ == "__main__":
    _main()
