import numpy as np
import pytest

from stream.events.batch import Batch, Weather, Work
from tests.support.monitors import NOON_S, feed, loading, row_of, service_of, switching, weather


def arrays_in(value):
    if isinstance(value, np.ndarray):
        return [value]
    parts = value.values() if isinstance(value, dict) else value if isinstance(value, tuple) else ()
    return [array for part in parts for array in arrays_in(part)]


def test_no_array_of_the_view_can_be_written():
    view = service_of().view
    shown = {name: value for name, value in vars(view).items() if not name.startswith("_")}
    arrays = arrays_in((shown, vars(view.stress), view.supply.feeding.node_energised))
    assert len(arrays) > 20
    for array in arrays:
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 1


def test_a_view_follows_its_monitor():
    service = service_of()
    view, index = service.view, service.view.network.device_index
    feed(service, loading(0, "T13", 1.2), switching(0, "R22", "open"), at=0)
    assert view.stress.load_ratio[index["T13"]] == 1.2
    assert not view.scored[index["R22"]]


def test_assumed_events_count_at_once_and_expire_nothing():
    service = service_of()
    # The reading is in the last instant of its hour.
    feed(service, loading(0, "T13", 1.2), weather(3600, wind_ms=5), at=3600)
    later_s = NOON_S + 3600.5
    work = Work(later_s, "dig", start_s=later_s, devices=("C21",))
    service.monitor.assume(Batch(reports=[Weather(later_s, "north", wind_ms=30), work]))
    assert service.view.now_s == NOON_S + 3600
    for device, cause in (("T13", "overload"), ("L11", "storm"), ("C21", "construction")):
        assert row_of(service, device)["causes"][cause] > 0
