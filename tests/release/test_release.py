"""Everything that a release offered still works, and gives the same results."""

import tomllib
from pathlib import Path

import pytest

from tests.release import collect
from tests.release.facts import accepted, breaches, fields, figures, read

HERE = Path(__file__).parent
CORRECTIONS = tomllib.loads((HERE / "corrections.toml").read_text(encoding="utf-8"))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("release")


def assert_kept(part, present):
    records = sorted(HERE.glob(f"records/*/{part}.txt"))
    assert records
    found = [
        f"{path.parent.name}.{part}: {breach}"
        for path in records
        for breach in breaches(
            read(path), present, CORRECTIONS.get(path.parent.name, {}).get(part, [])
        )
    ]
    if found:
        advice = "Restore these. List a result that is corrected on purpose in corrections.toml."
        pytest.fail("\n".join([*found, advice]), pytrace=False)


@pytest.mark.timeout(900)  # the routes run seven studies, each at the lowest priority
@pytest.mark.parametrize("part", collect.PARTS, ids=lambda part: part.__name__)
def test_the_release_is_kept(part, folder):
    assert_kept(part.__name__, part(folder))


def test_the_messages_and_metrics_are_kept(folder, broker):
    assert_kept("kafka", collect.kafka(folder, broker))


def test_every_record_is_checked_and_every_correction_has_its_record():
    recorded = {(path.parent.name, path.stem) for path in HERE.glob("records/*/*")}
    assert {part for _, part in recorded} == {"kafka", *(p.__name__ for p in collect.PARTS)}
    assert {(name, part) for name, parts in CORRECTIONS.items() for part in parts} <= recorded


def answer(**changes):
    row = {"device": "L1", "risk": 0.25, "customers": 3, "warnings": ["Old words"]} | changes
    rows = {"rows": [{name: value for name, value in row.items() if value != "absent"}]}
    return fields("answer", rows) | figures("figure", rows)


def schema(required=(), **changes):
    field = {"type": ["number", "string"], "minimum": 0, "maximum": 9} | changes
    return accepted("event", {"type": "object", "required": required, "properties": {"a": field}})


@pytest.mark.parametrize(
    ("then", "now", "is_kept"),
    [
        (answer(), answer(added=1, warnings=["New words", "More"]), True),
        (answer(), answer(risk=0.25 + 1e-12), True),
        (answer(), answer(risk=0.25001), False),
        (answer(), answer(risk=None), False),
        (answer(), answer(customers=3.0), False),
        (answer(), answer(warnings="absent"), False),
        (schema(["a"]), schema(type=["number", "string", "null"], maximum=10), True),
        (schema(), schema(["a"]), False),
        (schema(), schema(type="number"), False),
        (schema(), schema(minimum=1), False),
        (schema(maximum=None), schema(), False),
        (schema(enum=["x"]), schema(enum=["x", "y"]), True),
        (schema(enum=["x", "y"]), schema(enum=["x"]), False),
    ],
)
def test_only_additions_pass(then, now, is_kept):
    assert (breaches(then, now) == []) == is_kept


@pytest.mark.parametrize(
    ("now", "correction", "is_kept"),
    [
        (answer(risk=0.5), {"fact": "figure rows L1: risk", "now": 0.5, "reason": "Why"}, True),
        (answer(risk=0.5), {"fact": "figure *: risk", "reason": "Why"}, True),
        (answer(risk=0.6), {"fact": "figure rows L1: risk", "now": 0.5, "reason": "Why"}, False),
        (answer(risk=0.5), {"fact": "figure rows L1: risk", "now": 0.5}, False),
        (answer(), {"fact": "figure *: risk", "reason": "Nothing has changed"}, False),
        (answer(risk="absent"), {"fact": "*: risk", "reason": "A field may not go"}, False),
    ],
)
def test_a_correction_excuses_only_the_figure_that_it_names(now, correction, is_kept):
    assert (breaches(answer(), now, [correction]) == []) == is_kept
