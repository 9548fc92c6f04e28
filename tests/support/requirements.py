"""What a test needs from the machine."""

import os

import pytest

IN_CI = os.environ.get("CI", "").lower() in {"true", "1"}


def needs(condition, reason):
    """Skip this test, fixture or module unless `condition` holds. In CI a skip is a failure."""
    if not condition:
        pytest.skip(reason, allow_module_level=True)
