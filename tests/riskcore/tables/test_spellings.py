import random
import zipfile
from datetime import UTC, date, datetime, timedelta

import pytest
from openpyxl import Workbook

from riskcore.errors import InputError
from riskcore.network.reader import read_network
from riskcore.planning.suggest.tables import write_changed_network
from riskcore.settings import Settings
from riskcore.tables import Date, Number, Text, read_table, workbook

COLUMNS = [Text("id", required=True), Number("kw"), Date("day", "Europe/Berlin")]


@pytest.fixture
def read(tmp_path):
    def read(text, saved_as="utf-8", **tables):
        (tmp_path / "t.csv").write_bytes(text.encode(saved_as))
        return read_table(tmp_path / "t.csv", COLUMNS, Settings(tables=tables))

    return read


def saved(path, merge=(), hide=(), **sheets):
    book = Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    for cells in merge:
        sheet.merge_cells(cells)
    for row in hide:
        sheet.row_dimensions[row].hidden = True
    book.save(path)
    return path


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("城北", "gbk"), ("Müller", "cp1252"), ("北", "utf-16"), ("北", "utf-16-le")],
)
def test_encoding_title_and_decimal_comma(read, name, encoding):
    table = read(f"Loads, 2020\n\nID; kW\n{name};1.234\n007;2,5\n", encoding)
    assert (table["id"], table["kw"].tolist(), table.problems) == ([name, "007"], [1234, 2.5], [])
    assert table.lines.tolist() == [4, 5]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("id;kw\na;1.234\n", "tables.decimal_mark"),
        ('id,kw\na,"1,234"\n', "tables.decimal_mark"),
        ("id;kw\na;1.5\nb;2,5\n", "does not fit"),
        ("id,day\na,03/04/2020\n", "tables.date_order"),
        ("id,day\na,13/04/2020\nb,04/13/2020\n", "not written day first"),
        ("id,day\na,2021-10-31 02:30\n", "occurs twice"),
        ("id,day\na,2021-03-28 02:30\n", "does not exist"),
        ("id\n1.23457E+17\n", "turned this name"),
        ("id,kw\na,1\nTotal,1\n", "row of totals"),
    ],
)
def test_doubt_is_refused(read, text, words):
    (problem,) = read(text).problems
    assert words in str(problem)


def test_settings_and_late_evidence_settle_doubt(read):
    text, april_3 = "id;kw;day\n" + "Я;1,234;03/04/2020\n" * 1500, 1585864800
    stated = read(text, "cp1251", encoding="cp1251", decimal_mark="comma", date_order="dmy")
    for table in (stated, read(text + "b;0,5;31/01/2020\n")):
        assert (table["id"][0], table["kw"][0], table["day"][0]) == ("Я", 1.234, april_3)


@pytest.mark.parametrize(
    "style",
    [
        "%d.%m.%Y %H:%M",
        "%m/%d/%y %I:%M %p",
        "%Y年%m月%d日 %H:%M",
        "%b %d, %Y %H:%M",
        "%Y%m%d %H:%M",
    ],
)
def test_written_times_read_back(read, style):
    start, rng = datetime(1970, 1, 1, tzinfo=UTC), random.Random(1)
    minutes = [rng.randrange(30_000_000) for _ in range(100)]
    rows = "".join(f"a;{start + timedelta(minutes=m):{style}} UTC\n" for m in minutes)
    assert read("id;day\n" + rows)["day"].tolist() == [60 * m for m in minutes]


def test_excel_day_number_and_bare_year(read):
    assert read("id,day\na,43831\nb,2020\n")["day"].tolist() == [1577833200] * 2


def test_chinese_workbook_is_a_network_and_can_be_copied(tmp_path):
    path = saved(
        tmp_path / "grid.xlsx",
        说明=[["note"]],
        设备=[
            ["设备台账"],
            ["编号", "类型", "起点", "终点", "长度(km)", "投运日期", "自动化"],
            ["007", "断路器", 1, 2, None, 1970, "是"],
            ["1E5", "电缆", 2, 3, 1.234, date(1970, 1, 2), "否"],
        ],
        负荷=[["编号", "节点", "用户数", "平均负荷(kW)"], ["P", 3, 10, 50]],
        电源=[["编号", "节点"], ["S", "1"]],
    )
    write_changed_network(path, [], tmp_path / "copy")
    assert "说明" in str(read_network(path).warnings[0])
    for devices in (read_network(source).devices for source in (path, tmp_path / "copy")):
        assert (devices.ids, devices.length_km[1]) == (["007", "1E5"], 1.234)
        assert devices.commissioned_s.tolist() == [0, 86400]
        assert devices.automated.tolist() == [True, False]


def test_cells_of_a_workbook_that_cannot_be_trusted(tmp_path):
    rows = [["id", "kw"], ["007", "=1+1"], [7, 1], [1.1, 1], [date(2020, 1, 2), 1], ["a", 5], ["b"]]
    table = read_table(saved(tmp_path / "t.xlsx", ["B6:B7"], [3], only=rows), COLUMNS)
    found = {problem.row: problem.message for problem in table.problems}
    words = ["no stored value", "turned", "turned", "turned", "merged", "merged"]
    assert all(word in found[row] for row, word in enumerate(words, 2))
    assert "Hidden rows" in table.warnings[0].message


def test_workbook_that_unpacks_too_far_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(workbook, "MOST_UNPACKED_BYTES", 1 << 20)
    with zipfile.ZipFile(tmp_path / "t.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", bytes(2 << 20))
    with pytest.raises(InputError, match="limit of 1 MiB"):
        read_table(tmp_path / "t.xlsx", COLUMNS)
