import pytest

from tests.support.mapped import Bench


@pytest.fixture
def bench(two_feeders, tmp_path):
    return Bench(two_feeders, tmp_path)
