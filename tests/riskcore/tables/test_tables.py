import gzip
import math

import pytest

from riskcore.errors import InputError
from riskcore.tables import (
    Choice,
    Count,
    Date,
    Flag,
    Label,
    Number,
    Text,
    read_cells,
    read_table,
    table_from_records,
)

COLUMNS = [Text("id", required=True), Number("kw", least=0), Flag("open"), Label("zone", "none")]
CLEAN = "id,kw,open,zone\n007,1.5,true,北\n1E5,,false,\n"


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        "\ufeff" + CLEAN,
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        gzip.compress(CLEAN.encode(), mtime=0),
        '\n ID , KW,Open ,ZONE,\n,,,,\n 007 , 1.5 ,YES, "北",\n  \n1E5, ,0, ,',
    ],
    ids=["clean", "bom", "crlf", "cr", "gzip", "untidy"],
)
def test_ordinary_variants_read_alike(saved, content):
    table = read_table(saved(content), COLUMNS)
    assert table.problems == table.warnings == []
    assert table["id"] == ["007", "1E5"]
    assert table["kw"].tolist() == pytest.approx([1.5, math.nan], nan_ok=True)
    assert table["open"].tolist() == [True, False]
    assert [table["zone"][0], table["zone"][1]] == ["北", "none"]


@pytest.mark.parametrize(
    ("content", "words", "line"),
    [
        (("id\n" + "Подстанция").encode("cp1251"), "tables.encoding", 2),
        ("id\n강남 마켓\n".encode("cp949"), "tables.encoding", 2),
        ("id\n変電所\n".encode("cp932"), "tables.encoding", 2),
        (b"PK\x03\x04", "workbook", None),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "cut short", None),
        ('id,kw\na,1\n"b,2\nc,3\n', "Not valid CSV", 3),
        ("\n", "empty", None),
    ],
)
def test_other_formats_are_refused(saved, content, words, line):
    with pytest.raises(InputError, match=words) as refusal:
        read_table(saved(content), COLUMNS)
    assert refusal.value.problems[0].row == line


@pytest.mark.parametrize(
    ("column", "text"),
    [
        *((Number("c"), text) for text in ("nan", "inf", "1e999", "1_0", "1,5", "3 kW")),
        (Number("c", least=0), "-1"),
        (Number("c", least=0, exclusive=True), "0"),
        (Count("c"), "1.5"),
        (Count("c"), "1e30"),
        (Flag("c"), "open"),
        (Choice("c", ("cable",)), "cabel"),
        *((Date("c"), text) for text in ("03/04/2020", "20", "2021-02-30", "9999-12-31")),
        *((Text("c"), text) for text in ("a" * 201, "a\x1b[2J", "a\nb", "a\u202eb")),
        (Text("c", required=True), " "),
        (Number("c", required=True), ""),
    ],
)
def test_faulty_cell_is_located(column, text):
    table = table_from_records("things", [{"c": text}], [column])
    assert [(p.file, p.row, p.field) for p in table.problems] == [("things", 1, "c")]
    assert table.problems[0].mend
    assert not table.valid("c")[0]


def test_lines_count_blank_rows_and_cells_with_line_breaks(saved):
    table = read_table(saved('\nid,kw,note\na,1,"x\ny"\n\nb,-1,\nc,1,5,\nd,1\n'), COLUMNS)
    assert table.lines.tolist() == [3, 6]
    assert sorted(problem.row for problem in table.problems) == [6, 7, 8]


def test_header_faults(saved):
    table = read_table(saved("kw,KW,zones,\n1,2,a,b\n"), COLUMNS)
    assert [problem.field for problem in table.problems] == ["id", "kw"]
    assert table.warnings[0].mend == "Did you mean 'zone'?"
    assert "no name" in table.warnings[1].message


def test_chunks_join_and_problems_are_bounded(saved):
    rows = "".join(f"d{n},{-1 if n % 2 else n},z{n // 7000}\n" for n in range(20_000))
    table = read_table(saved("id,kw,zone\n" + rows), COLUMNS)
    assert (table["id"][19_998], table["kw"][19_998]) == ("d19998", 19_998)
    assert [table["zone"][row] for row in (0, 9000, 19_999)] == ["z0", "z1", "z2"]
    assert table.valid("kw").tolist() == [True, False] * 10_000
    assert len(table.problems) == 51
    assert table.problems[-1].message.startswith("9,950 more")


def test_streaming_keeps_every_row_and_reports_progress(saved):
    path = saved("id,kw\n" + "a,x\n" * 150)
    chunks = list(read_cells(path, chunk_rows=100))
    assert [len(chunk.lines) for chunk in chunks] == [100, 50]
    assert [line for chunk in chunks for line in chunk.lines] == list(range(2, 152))
    done = []
    list(read_cells(path, on_progress=done.append))
    assert done == [6 + 4 * 150]
    assert "column is missing" in read_table(saved("kw\n1\n"), COLUMNS).problems[0].message
