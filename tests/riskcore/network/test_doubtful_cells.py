"""Headings and cells that would mislead if they were taken at their word."""

import pytest

from riskcore import InputError, build_network

LINE = {"id": "L", "kind": "cable", "from_node": "a", "to_node": "b"}


def network_of(**cells):
    return build_network([LINE | cells], [], [{"id": "S", "node": "a"}])


@pytest.mark.parametrize("heading", ["Transfer (MW)", "rating_mva", "repair_min"])
def test_a_column_in_another_unit_is_refused_not_dropped(heading):
    with pytest.raises(InputError, match="is in another unit"):
        network_of(length_km=1, **{heading: 5})


def test_a_dash_is_an_empty_cell_and_a_stand_in_date_is_named():
    network = network_of(length_km=1, repair_h="-", commissioned="1900-01-01")
    assert [w.field for w in network.warnings if "stand-in" in w.message] == ["commissioned"]
