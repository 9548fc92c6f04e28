import json

from tests.support.processes import ROOT, run_gridrisk


def test_it_prints_one_schema_or_all():
    published = {p.stem: json.loads(p.read_text()) for p in (ROOT / "docs/schemas").glob("*.json")}
    assert json.loads(run_gridrisk("schema").stdout) == published
    assert json.loads(run_gridrisk("schema", "weather").stdout) == published["weather"]


def test_an_unknown_type_lists_the_known():
    done = run_gridrisk("schema", "wether")
    assert done.returncode == 2
    assert "loading, weather" in done.stderr
