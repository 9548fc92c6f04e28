"""The output that every study shares, seen through plan indices."""

import csv
import json
import shutil

import openpyxl
import pytest

from tests.support.processes import run_gridrisk

NAMES = {"P11": "=SUM(A1)", "P12": "<script>alert(1)</script>", "P13": "$a^$医院"}


@pytest.fixture(scope="module")
def grid(two_feeders, tmp_path_factory):
    folder = shutil.copytree(two_feeders, tmp_path_factory.mktemp("study") / "grid")
    text = (folder / "loads.csv").read_text()
    for old, new in NAMES.items():
        text = text.replace(old, new)
    (folder / "loads.csv").write_text(text, encoding="utf-8")
    return folder


def test_files_hold_the_results_and_text_stays_text(grid, tmp_path):
    book, page = tmp_path / "out.xlsx", tmp_path / "report.html"
    done = run_gridrisk("plan", "indices", grid, "--format=json", "--out", book, "--report", page)
    results = json.loads(done.stdout)
    assert {"saifi", "saidi_h", "caidi_h", "asai", "ens_kwh", "aens_kwh"} <= results[
        "system"
    ].keys()

    sheets = openpyxl.load_workbook(book)
    assert sheets.sheetnames == [*results, "notes"]
    assert [cell.value for cell in sheets["system"][2]] == pytest.approx(
        list(results["system"].values())
    )
    assert (sheets["loads"]["A2"].value, sheets["loads"]["A2"].data_type) == ("=SUM(A1)", "s")

    html = page.read_text(encoding="utf-8")
    assert html.count("<svg") == 4
    assert html.count("&lt;script&gt;") == html.count(NAMES["P13"]) == 2
    assert not any(text in html for text in ("<script", "src=", "<link"))
    assert "One fault at a time" in html


def test_csv_holds_the_main_table(grid, tmp_path):
    done = run_gridrisk("plan", "indices", grid, "--out", tmp_path / "out.csv")
    assert "saidi_h" in done.stdout
    rows = list(csv.DictReader((tmp_path / "out.csv").read_text("utf-8-sig").splitlines()))
    assert [row["load"] for row in rows[:3]] == ["'=SUM(A1)", NAMES["P12"], NAMES["P13"]]


@pytest.mark.parametrize(
    ("name", "words"), [("a.pdf", ".csv or .xlsx"), ("no/a.csv", "no such folder")]
)
def test_a_file_that_cannot_be_written_is_refused_first(name, words, tmp_path):
    done = run_gridrisk("plan", "indices", "absent", "--out", tmp_path / name)
    assert (done.returncode, words in done.stderr) == (2, True)
