import gc
import os

import pytest
from hypothesis import HealthCheck, settings

from tests.support.processes import ROOT
from tests.support.requirements import IN_CI, needs

settings.register_profile(
    "seeded", derandomize=True, deadline=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")

# Test processes share the cores, and linear algebra threads that spin would starve each other.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# A developer's own settings must reach neither the tests nor the processes that they start.
for name in [name for name in os.environ if name.upper().startswith("GRIDRISK_")]:
    del os.environ[name]

# A parallel run starts with these, so that it does not end with one process busy and the rest idle.
# The first two also fill Numba's cache, while the other processes run tests that mostly wait.
SLOW_TESTS = (
    "tests/docs/test_examples.py",
    "tests/riskcore/impact/test_traversal.py",
    "tests/stream/connect/",
    "tests/stream/kafka/",
    "tests/stream/cli/",
    "tests/riskcore/impact/",
    "tests/test_packaging.py",
    "tests/release/",
    "tests/stream/analysis/",
    "tests/stream/web/",
    "tests/stream/demo/",
    "tests/dashboards/",
    "tests/docker/",
    "tests/stream/engine/",
    "tests/riskcore/",
)


def pytest_collection_modifyitems(config, items):
    def place(item):
        places = (at for at, start in enumerate(SLOW_TESTS) if item.nodeid.startswith(start))
        return next(places, len(SLOW_TESTS))

    if hasattr(config, "workerinput"):
        items.sort(key=place)


def pytest_collection_finish():
    gc.freeze()  # otherwise each full garbage collection would visit every imported library


@pytest.fixture(scope="session")
def broker(tmp_path_factory):
    """The broker that all tests share: use a topic prefix of your own, and leave it running."""
    from tests.support.kafka import Broker, BrokerUnavailable

    try:
        shared = Broker(tmp_path_factory.mktemp("broker"))
    except BrokerUnavailable as error:
        pytest.skip(f"Apache Kafka needs Java 17 and Maven: {error}")
    with shared:
        yield shared


@pytest.fixture(scope="session")
def shared_data():
    """Reference data that is kept beside the repository, not in it."""
    folder = ROOT.parent / "shared" / "data"
    needs(folder.is_dir(), "the reference data is not at ../shared/data")
    return folder


@pytest.fixture(scope="session")
def two_feeders():
    return ROOT / "tests" / "cases" / "two-feeders"


def _fail_if_skipped_in_ci(report):
    if IN_CI and report.skipped and not hasattr(report, "wasxfail"):
        report.outcome = "failed"
        report.longrepr = f"Nothing may skip in CI. {report.longrepr[-1]}"
    return report


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_runtest_makereport():
    return _fail_if_skipped_in_ci((yield))


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_make_collect_report():
    return _fail_if_skipped_in_ci((yield))
