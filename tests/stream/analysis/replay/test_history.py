import io

import numpy as np
import pytest

from riskcore.errors import InputError
from stream.analysis.replay import history
from stream.analysis.replay.run import Steps
from stream.events.batch import Batch, Outage, Readings


def test_shuffled_events_all_come_back_before_they_are_due(monkeypatch):
    monkeypatch.setattr(history, "RUN_READINGS", 500)
    monkeypatch.setattr(history, "BLOCK_READINGS", 32)
    stored = history.History(io.BytesIO())
    for part in np.split(np.random.default_rng(1).permutation(3000), 30):
        readings = Readings(part[5:], part[5:].astype(float), part[5:] / 10)
        stored.add(Batch(readings, [Outage(float(time), "a") for time in part[:5]]))
    firsts, seen = [], []
    for first_s, block in stored.blocks():
        times = [*block.readings.time_s, *(report.time_s for report in block.reports)]
        assert first_s == min(times)
        assert len(times) <= 32
        assert np.array_equal(block.readings.device, block.readings.time_s)
        firsts.append(first_s)
        seen += times
    assert firsts == sorted(firsts)
    assert sorted(seen) == list(range(3000))
    assert (stored.first_s, stored.last_s) == (0, 2999)


@pytest.mark.parametrize("times", [[60], [60, 120], [61, 62], [59, 60, 120, 121.5]])
def test_steps_are_the_ends_and_the_multiples_between(times):
    steps = Steps(times[0], times[-1], 60)
    assert (list(steps), len(steps)) == (times, len(times))


@pytest.mark.parametrize(("end_s", "words"), [(0, "backwards"), (1e9, "Raise --step")])
def test_impossible_spans(end_s, words):
    with pytest.raises(InputError, match=words):
        Steps(60, end_s, 60)
