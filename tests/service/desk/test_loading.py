"""Files, pasted cells and users' text on their way in, and curl on its way out."""

import json
import os
import shutil
import subprocess

import pytest

from service.files.boards import assemble_boards
from tests.data import ROOT, shared
from tests.service.desk.support import BOARD, expect

#: Markup, and everything that a shell would act on.
AWKWARD = '<img src=x onerror=alert(1)> O\'Neil "é" $(echo x) `echo y` \\n !1'
CELLS = "Name\t1Y\t5Y\tRecovery\n{}\t80 bp\t160 bp\t40%\nBIRCH\t200 bp\t320 bp\t35%\n"
STATED = {
    "statics": {"type": "lbm_exp", "mu": -1, "sigma": 0.8, "lambda_j": 0.4, "eta": 0.6},
    "dependence": {"type": "common_jump", "lambda_c": 0.05, "gamma": 5},
}


def upfronts(service, request):
    result = service.post("/v1/tranches/price", json=request).raise_for_status().json()
    return pytest.approx([100 * each["upfront"] for each in result["tranches"]], abs=0.00501)


def test_three_files_make_the_board_that_python_makes_of_them(desk, service):
    files = {"quotes": "quotes.csv", "rates": "rates.csv", "tranches": "tranche_quotes.csv"}
    read = []
    for kind, name in files.items():
        desk.load(path := ROOT / "examples" / name, kind)
        read.append(service.post(f"/v1/files/{kind}", content=path.read_bytes()).json())
    board = assemble_boards(*read).boards[1]
    desk.page.select_option("#day", board["valuation_date"])
    assert desk.column("upfront") == upfronts(service, board | STATED)
    assumed = desk.text("#assumed")
    assert "μ −1, σ 0.8, λJ 0.4, η 0.6" in assumed
    assert "λc 0.05, γ 5" in assumed
    assert "flat rate" not in assumed
    assert f"Read rates.csv: {len(read[1]['discounts'])} rows" in assumed

    shown = desk.rows("#price-table")
    desk.page.select_option("#example", "history")
    expect(desk.page.locator("#source")).to_contain_text("synthetic")
    desk.page.select_option("#day", board["valuation_date"])
    assert desk.rows("#price-table") == shown


def test_pasted_cells_are_priced_once_the_service_has_what_it_asks_for(desk):
    desk.page.evaluate("text => navigator.clipboard.writeText(text)", CELLS.format("ACME"))
    desk.page.keyboard.press("Control+V")
    expect(desk.page.locator("#load-options [name=date]")).to_be_attached()
    desk.page.keyboard.press("Enter")
    expect(desk.page.locator("#load-problem")).to_contain_text("set the option date")
    expect(desk.page.locator("#load-options [name=date]")).to_be_focused()
    desk.page.keyboard.type("2025-05-14\n")
    expect(desk.page.locator("#source-facts")).to_have_text("2 names · 2025-05-14")
    assert len(desk.column("upfront")) == 4
    assert "a maturity of 5Y; a flat rate of 4%" in desk.text("#assumed")


def test_what_cannot_be_loaded_says_why_and_leaves_the_board(desk):
    desk.load(BOARD)
    before = desk.rows("#price-table")
    for text, cause in (
        ('{"names": [{"id": "A"},', "JSON"),
        ('{"names": [null]}', "needs a list of names"),
        (json.dumps(BOARD).replace("0.265", "1e999"), "upfront is not a finite number"),
        (json.dumps(BOARD).replace('"attach": 0,', '"attach": 0, "detach": 1,'), "given twice"),
        ("some words", "header"),
    ):
        desk.load(text, works=False)
        expect(desk.page.locator("#load-problem")).to_contain_text(cause)
        desk.press("Cancel", "#load")
    assert desk.rows("#price-table") == before


@pytest.mark.parametrize(
    ("name", "assumes"),
    [("cdx_ig9_2007-12-17", "a flat rate of 4%"), ("cdx_hy21_2014-02-13", "tranches 0–15%")],
)
def test_a_real_board_is_priced_on_stated_assumptions_that_can_be_replaced(
    desk, service, name, assumes
):
    path = shared(f"data/boards/{name}.json")
    desk.load(path)
    assert assumes in desk.text("#assumed")
    desk.type("#rate", "4.2")
    desk.type("#statics [name=sigma]", "0.9")
    desk.type("#gamma", "6.7")
    strikes = [(0, 0.15), (0.15, 0.25), (0.25, 0.35), (0.35, 1)]
    request = {
        "tranches": [{"attach": a, "detach": d, "coupon_bp": 500} for a, d in strikes],
        **json.loads(path.read_text()),
        "discount": {"type": "flat", "rate": 0.042},
        "statics": STATED["statics"] | {"sigma": 0.9},
        "dependence": STATED["dependence"] | {"gamma": 6.7},
    }
    assert desk.column("upfront") == upfronts(service, request)
    assert not any(word in desk.text("#assumed") for word in ("rate", "statics", "jump"))


def test_users_text_stays_text(desk):
    name = BOARD["names"][-1] | {"id": AWKWARD}
    desk.load(BOARD | {"names": [name, *BOARD["names"]]})
    assert AWKWARD in [row[0] for row in desk.rows("#delta-table")]
    desk.go("One name")
    expect(desk.page.locator("#name-title")).to_have_text(AWKWARD)
    desk.go("Tranches")
    desk.load(BOARD | {"names": [name, name]})
    expect(desk.page.get_by_role("alert")).to_contain_text(AWKWARD)
    assert desk.page.locator("img").count() == 0


@pytest.mark.skipif(not shutil.which("curl"), reason="curl is not installed")
def test_a_copied_command_makes_the_same_call(desk, service, tmp_path):
    def run(command):
        assert "\t" not in command
        shell = {"input": command, "cwd": tmp_path, "env": {"PATH": os.environ["PATH"]}}
        return json.loads(subprocess.check_output(["sh"], text=True, **shell))

    board = BOARD | {"names": [BOARD["names"][0] | {"id": f"{AWKWARD}\nJSON\n"}, *BOARD["names"]]}
    desk.load(board)
    desk.settle()
    assert run(desk.copied("#prices")) == service.post("/v1/tranches/price", json=board).json()

    cells = "Date\tName\t5Y\tRecovery\n2025-05-14\t" + AWKWARD + "\t160 bp\t40%\n"
    file = tmp_path / "it's $(echo x).csv"
    file.write_text(cells, "utf-8")
    for source in (cells, file):
        desk.load(source)
        desk.settle()
        desk.go("Calls")
        command = desk.copied("#call-table tr:has-text('files/quotes') >> nth=0")
        assert run(command)["names"][0]["id"] == AWKWARD
