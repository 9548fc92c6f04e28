import json
import re

import pytest
from jsonschema import Draft202012Validator

from riskcore.network.reader import read_network
from stream.events.decoder import REJECTION_CODES, Decoder
from stream.events.schemas import EVENT_TYPES, json_schema
from tests.support.processes import ROOT

PAGE = ROOT / "docs" / "events.md"


@pytest.mark.parametrize("kind", EVENT_TYPES)
def test_the_published_schema_is_current(kind):
    published = json.loads((ROOT / "docs" / "schemas" / f"{kind}.json").read_text())
    assert published == json_schema(kind), f"gridrisk schema {kind} > docs/schemas/{kind}.json"
    Draft202012Validator.check_schema(published)


def test_every_example_passes_its_schema_and_the_decoder(two_feeders):
    examples = [json.loads(line) for line in re.findall(r'^\{"type".*', PAGE.read_text(), re.M)]
    assert {example["type"] for example in examples} == set(EVENT_TYPES)
    examples += [example for kind in EVENT_TYPES for example in json_schema(kind)["examples"]]
    for example in examples:
        Draft202012Validator(json_schema(example["type"])).validate(example)
    batch = Decoder(read_network(two_feeders)).decode([json.dumps(e).encode() for e in examples])
    assert {rejection.code for rejection in batch.rejections} == {"no_coordinates"}  # it has none


@pytest.mark.parametrize(
    ("kind", "fields"),
    [
        ("loading", {"device": "T1"}),
        ("loading", {"device": "T1", "load_ratio": None}),
        ("loading", {"device": "T1", "load_ratio": -1}),
        ("loading", {"devices": ["T1"], "load_ratios": [-1]}),
        ("loading", {"device": "T1", "load_ratio": 1, "time": 1752588000000}),
        ("weather", {"zone": "a", "wind_ms": 500}),
        ("weather", {"zone": "a", "wind_ms": -1}),
        ("construction", {"id": "a", "cancelled": False}),
        ("switching", {"device": "T1", "state": "shut"}),
    ],
)
def test_the_schema_refuses(kind, fields):
    assert not Draft202012Validator(json_schema(kind)).is_valid({"time": 1752588000} | fields)


def test_every_rejection_code_is_documented():
    assert [code for code in REJECTION_CODES if f"`{code}`" not in PAGE.read_text()] == []
