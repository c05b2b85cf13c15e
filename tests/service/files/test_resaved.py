"""A file as people save it reads the same as a clean one, and a broken one is refused."""

import csv
import io
import random
import re
import zipfile
from datetime import date

import pytest

from engine.errors import Cancelled, EngineError, InvalidInput, TooMuchWork
from engine.runtime.threads import stop_when
from service.limits import Limits
from service.schemas.market import Curve
from tests.service.files.samples import (
    EXAMPLES,
    as_text,
    as_workbook,
    example,
    flat,
    quotes,
    rows_of,
)


def respelt(rows, spell):
    iso = re.compile(r"\d{4}-\d\d-\d\d")
    return [[spell(date.fromisoformat(c)) if iso.fullmatch(c) else c for c in row] for row in rows]


def dated(spelling):
    return lambda rows: as_text(respelt(rows, lambda day: day.strftime(spelling)))


def with_commas(rows):
    return [[cell.replace(".", ",") for cell in row] for row in rows]


SAVES = {
    "byte-order mark": lambda rows: as_text(rows).encode("utf-8-sig"),
    "unicode text": lambda rows: as_text(rows, delimiter="\t").encode("utf-16"),
    "utf-16 unmarked": lambda rows: as_text(rows).encode("utf-16-be"),
    "windows": lambda rows: ("Cotées à Zürich\n" + as_text(rows)).encode("cp1252"),
    "old mac": lambda rows: as_text(rows, lineterminator="\r"),
    "all quoted": lambda rows: as_text(rows, quoting=csv.QUOTE_ALL),
    "padded": lambda rows: as_text([[f" {cell}\xa0" for cell in row] for row in rows]),
    "semicolons": lambda rows: "sep=;\n" + as_text(with_commas(rows), delimiter=";"),
    "quoted decimal commas": lambda rows: as_text(with_commas(rows)),
    "upper case": lambda rows: as_text([[cell.upper() for cell in rows[0]], *rows[1:]]),
    "columns reversed": lambda rows: as_text([row[::-1] for row in rows]),
    "titles": lambda rows: "Export, final\nDate:,2025-05-01\nRows,9\n\n" + as_text(rows),
    "blank rows": lambda rows: as_text([*rows[:3], [], [""] * 5, *rows[3:], [" "]]),
    "footer": lambda rows: as_text([*rows, ["Total", *rows[-1][1:]], ["Source: us"]]),
    "header again": lambda rows: as_text([*rows[:3], rows[0], *rows[3:]]),
    "row again": lambda rows: as_text([*rows, rows[1]]),
    "#N/A": lambda rows: as_text([[cell or "#N/A" for cell in row] for row in rows]),
    "margin": lambda rows: as_text([["", *row, ""] for row in rows]),
    "day numbers": lambda rows: as_text(respelt(rows, lambda d: (d - date(1899, 12, 30)).days)),
    "workbook": lambda rows: as_workbook({"Notes": [["Hello"]], "Empty": [], "Data": [[], *rows]}),
    **{
        spelling: dated(spelling)
        for spelling in (
            *("%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%Y%m%d", "%Y/%m/%d", "%d-%b-%y", "%d%b%Y"),
            *("%A, %B %d, %Y", "%Y-%m-%dT17:00:00Z", "%m/%d/%Y 5:00 PM"),
        )
    },
}


@pytest.mark.parametrize("name", EXAMPLES)
@pytest.mark.parametrize("how", SAVES)
def test_a_file_saved_another_way_reads_the_same(name, how):
    read, field = EXAMPLES[name]
    assert read(SAVES[how](rows_of(name)))[field] == read(example(name))[field]


def test_the_example_holds_what_its_cells_say():
    header, *rows = rows_of("quotes")
    tenors = [title.split()[0][6:].upper() for title in header[4:-1]]
    cells = {(r[1], r[0], t): float(x) for r in rows for t, x in zip(tenors, r[4:], strict=False)}
    assert flat(quotes(example("quotes"))) == cells


def test_other_code_pages_need_their_name():
    data = "Date,Name,5Y,Recovery\n2024-01-02,Газпром,100,0.4".encode("cp1251")
    with pytest.raises(InvalidInput, match=r"line 2 .* option encoding"):
        quotes(data)
    assert quotes(data, encoding="windows-1251")["names"][0]["id"] == "Газпром"
    with pytest.raises(InvalidInput, match="not a known code page"):
        quotes(data, encoding="zlib")


_JUNK = [b'"', b",", b";", b"\n", b"\0", b"\xff", b"%", b"-", b".", b"e999", b"9" * 30, b"5Y", b"<"]


def broken(data, rng):
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 2, 5])):
        at = rng.randrange(min(len(data), rng.choice([150, len(data)])) + 1)
        data[at : at + rng.choice([0, 1, 1, 8, 10_000])] = rng.choice(
            [b"", rng.choice(_JUNK), rng.randbytes(2), data[at // 2 : at // 2 + 20]]
        )
    return bytes(data)


def is_read(read, data):
    """Read bytes, which must give valid curves or a refusal in words."""
    try:
        result = read(data)
    except EngineError as error:
        assert 10 < len(error.detail.encode()) < 2_000
        return False
    for name in result.get("names", ()):
        for day in name["panel"]:
            Curve(**day["curve"]).to_engine()
    return True


@pytest.mark.parametrize("name", EXAMPLES)
def test_broken_text_is_read_or_refused(name):
    rng = random.Random(name)
    data = as_text(rows_of(name)[:6]).encode()
    outcomes = {is_read(EXAMPLES[name][0], broken(data, rng)) for _ in range(300)}
    assert outcomes == {True, False}


def repacked(change, part="xl/worksheets/sheet1.xml"):
    source = zipfile.ZipFile(io.BytesIO(as_workbook({"Data": rows_of("quotes")[:6]})))
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED) as archive:
        for name in source.namelist():
            archive.writestr(name, change(source.read(name)) if name == part else source.read(name))
    return out.getvalue()


def test_broken_workbooks_are_read_or_refused():
    rng = random.Random(0)
    whole = repacked(bytes)
    files = [broken(whole, rng) for _ in range(40)]
    for part in ("xl/worksheets/sheet1.xml", "xl/workbook.xml", "xl/styles.xml"):
        files += [repacked(lambda xml: broken(xml, rng), part) for _ in range(8)]
    assert {is_read(quotes, data) for data in files} == {True, False}


@pytest.mark.parametrize(
    ("mark", "refusal"),
    [('"', "1,048,576 rows and 16,384 columns"), ("'", "more memory")],
    ids=["seen in advance", "stopped in the parser"],
)
def test_a_cell_in_the_far_corner_cannot_exhaust_memory(mark, refusal):
    far = f"<row><c r={mark}XFD1048576{mark}><v>1</v></c></row></sheetData>".encode()
    with pytest.raises(EngineError, match=refusal):
        quotes(repacked(lambda xml: xml.replace(b"</sheetData>", far)))


def test_formats_on_empty_cells_do_not_count_as_size():
    far = b'<row r="1048576"><c r="XFD1048576" s="1"/></row></sheetData>'
    assert len(quotes(repacked(lambda xml: xml.replace(b"</sheetData>", far)))["names"]) == 5


@pytest.mark.parametrize("limit", ["file_bytes", "file_rows", "file_quotes", "file_names"])
def test_limits(limit):
    for data in (example("quotes"), repacked(bytes)):
        with pytest.raises(TooMuchWork, match=limit.upper()):
            quotes(data, Limits(**{f"max_{limit}": 4}))


def test_the_unpacked_size_is_limited():
    padded = repacked(lambda xml: xml + b" " * 2_000_000)
    assert len(padded) < 20_000
    with pytest.raises(TooMuchWork, match="UNPACKED"):
        quotes(padded, Limits(max_unpacked_bytes=1_000_000))


def test_reading_can_be_cancelled():
    for data in (example("quotes"), repacked(bytes)):
        with stop_when(lambda: True), pytest.raises(Cancelled):
            quotes(data)
