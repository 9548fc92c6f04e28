"""Rows that are built from columns escape mypy, so their declared types are checked here."""

import msgspec
import numpy as np
import pytest

from riskcore import planning, read_network
from riskcore.planning import results


def test_each_study_gives_exactly_the_fields_and_types_that_it_declares():
    old, new = read_network("rbts-bus2"), read_network("rbts-bus5")
    indices = dict(planning.compute_indices(old))
    costs = [{"action": "automate", "cost": 5}]
    for kind, found in (
        (list[results.DeviceContribution], indices.pop("devices")),
        (results.IndexTables, indices),
        (results.ComparisonTables, planning.compare_networks(old, new).results),
        (results.SuggestionTables, planning.suggest_projects(old, costs=costs, steps=1).results),
        (results.EstimateTables, planning.estimate_feeders("three-feeders").results),
        (
            results.CoefficientTables,
            planning.apply_coefficients("county", projects="county-projects").results,
        ),
    ):
        # Decoding refuses a missing field or a wrong type, and drops an undeclared field.
        assert msgspec.json.decode(msgspec.json.encode(found), type=kind) == found


def test_columns_that_are_not_the_fields_of_the_row_are_refused():
    with pytest.raises(TypeError, match="FeederTerm"):
        results.as_rows(results.FeederTerm, {"feeder": ["F1"], "hours": np.ones(1)})
