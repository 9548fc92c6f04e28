import pytest

from tests.support.processes import run_gridrisk


@pytest.fixture(scope="session")
def built(tmp_path_factory):
    """The folder that `gridrisk dashboards` wrote."""
    out = tmp_path_factory.mktemp("mixin") / "new" / "folder"
    done = run_gridrisk("dashboards", "--out", out)
    assert done.returncode == 0, done.stderr
    return out
