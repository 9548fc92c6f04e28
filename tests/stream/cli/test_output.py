import csv
import io
import json

from rich.console import Console

from stream.cli.output import Format, print_rows
from stream.views.ranking_table import risk_table

ROW = {
    "device": "[red]T1[/red]",
    "kind": "transformer",
    "feeder": "Riverside",
    "level": "critical",
    "risk": 1.2345678901234e-05,
    "probability": 0.000123,
    "impact": 0.00456,
    "causes": {"ageing": 0.1, "construction": 0.2},
    "expected_kwh": 12345.6,
}


def printed(capsys, *arguments, **options):
    print_rows(*arguments, **options)
    return capsys.readouterr().out


def test_json_is_exact(capsys):
    assert json.loads(printed(capsys, iter([ROW, ROW]), Format.JSON)) == [ROW, ROW]


def test_no_rows(capsys):
    assert json.loads(printed(capsys, [], Format.JSON)) == []
    assert printed(capsys, [], Format.CSV, columns=["a", "b"]) == "a,b\n"
    assert printed(capsys, [], Format.TABLE, columns=["a", "b"]) == "a  b\n"


def test_csv_is_flat_and_holds_no_formula(capsys):
    rows = [ROW | {"device": f"{sign}1+1", "impact": -1.5} for sign in "=+-@"]
    read = list(csv.DictReader(io.StringIO(printed(capsys, rows, Format.CSV))))
    assert [row["device"] for row in read] == ["'=1+1", "'+1+1", "'-1+1", "'@1+1"]
    assert (read[0]["impact"], read[0]["causes_construction"]) == ("-1.5", "0.2")
    assert float(read[0]["risk"]) == ROW["risk"]


def test_table_keeps_text_whole_and_inert(capsys):
    text = printed(capsys, [ROW, ROW | {"device": "x" * 200 + "\x1b[2J"}], Format.TABLE)
    assert "[red]T1[/red]" in text
    assert "x" * 200 + "\\x1b[2J" in text


def test_limit_says_that_rows_were_left_out(capsys):
    print_rows([ROW] * 5, Format.TABLE, limit=2)
    out, err = capsys.readouterr()
    assert len(out.splitlines()) == 3
    assert "first 2 rows" in err


def test_risk_table_fits_100_columns():
    console = Console(width=100, file=io.StringIO())
    console.print(risk_table([ROW, ROW | {"device": "Z" * 60}]))
    text = console.file.getvalue()
    assert " ".join(text.splitlines()[1].split()) == (
        "1 [red]T1[/red] transformer Riverside critical 1.23e-05 1.23e-04 0.00456 "
        "construction 12,346"
    )
    assert text.count("Z") == 60
