"""Phases, kW and kvar, and feeds that send only changes. T13 has 500 kVA, and L11 300 A."""

import random

import pytest

from stream.events.batch import Batch
from stream.events.stored import StoredReadings
from tests.support.monitors import NOON_S, encoded, feed, service_of


def reading(at, device="T13", **fields):
    return {"type": "loading", "time": NOON_S + at, "device": device, **fields}


def ratio_of(service, device="T13"):
    row = service.view.network.device_index[device]
    return service.view.stress.load_ratio[row] if service.view.has_reading()[row] else None


@pytest.mark.parametrize(
    ("events", "expected"),
    [
        ([reading(0, active_kw=400, reactive_kvar=300)], 1.0),
        ([reading(0, active_kw=-400), reading(5, reactive_kvar=-300)], 1.0),
        ([reading(0, active_kw=40, reactive_kvar=300), reading(5, active_kw=400)], 1.0),
        ([reading(0, active_kw=480, power_factor=0.8)], 1.2),
        ([reading(0, power_factor=-0.8), reading(5, active_kw=480)], 1.2),
        ([reading(0, active_kw=475)], 1.0),
        ([reading(0, active_kw=475, power_factor=0)], 1.0),
        ([reading(0, reactive_kvar=300)], None),
        ([reading(0, active_kw=475), reading(5, load_ratio=0.3)], 0.3),
        ([reading(0, load_ratio=0.3), reading(5, active_kw=475)], 1.0),
        ([reading(0, load_ratio=1.3, phase="A"), reading(5, load_ratio=0.2, phase="L2")], 1.3),
        ([reading(0, load_ratio=1.3, phase="A"), reading(5, load_ratio=0.2, phase="a")], 0.2),
        ([reading(-3600, load_ratio=1.3, phase="A"), reading(5, load_ratio=0.2, phase=2)], 0.2),
        # The power of all phases says nothing about the most loaded one.
        ([reading(0, load_ratio=1.3, phase="A"), reading(5, active_kw=475)], 1.3),
        ([reading(0, active_kw=-475), reading(5, load_ratio=0.2, phase="A")], 1.0),
        # Fields that a sender has always added, with contents of its own.
        ([reading(0, load_ratio=0.7, power_factor=95, active_kw="n/a", phase="ABC")], 0.7),
        ([reading(0, load_ratio=0.7, quality=0, on_change="no")], 0.7),
    ],
)
def test_parts_combine(events, expected):
    feed(service := service_of(), *events, at=10)
    assert ratio_of(service) == pytest.approx(expected)


def test_a_steady_value_outlasts_the_usual_hold():
    service = service_of()
    feed(service, reading(0, load_ratio=1.2, on_change=True), reading(0, "T11", load_ratio=1), at=0)
    feed(service, at=24 * 3600)
    assert (ratio_of(service), ratio_of(service, "T11")) == (1.2, None)
    feed(service, at=24 * 3600 + 1)
    assert ratio_of(service) is None


def test_bad_quality_ends_a_steady_value_and_is_never_used():
    service = service_of()
    feed(service, reading(0, load_ratio=1.2, on_change=True), at=0)
    bad = reading(60, load_ratio=0.1, on_change=True, quality="bad")
    assert [each.code for each in service.ingest(encoded([bad])).rejections] == ["bad_quality"]
    feed(service, at=3600)
    assert ratio_of(service) == 1.2
    feed(service, at=3601)
    assert ratio_of(service) is None
    feed(service, reading(4000, load_ratio=0.5, on_change=True), at=20_000)
    assert ratio_of(service) == 0.5


def test_a_lost_phase_does_not_pass_for_recovery():
    service, cleared = service_of(), []
    service.monitor.on_alert_events(lambda events: cleared.extend(events.rows()))
    feed(service, reading(0, "L11", current_a=420, phase="A"), at=0)
    feed(service, reading(3000, "L11", current_a=90, phase="B"), at=4300)
    reasons = {row["reason"] for row in cleared if row["action"] == "clear"}
    assert (ratio_of(service, "L11"), reasons) == (0.3, {"data_expired"})


@pytest.mark.parametrize("seed", range(10))
def test_order_and_storing_change_nothing(seed):
    rng = random.Random(seed)
    kinds = [
        lambda: {"load_ratio": rng.random(), "phase": rng.choice([None, "A", "B"])},
        lambda: {"active_kw": rng.choice([-300, 300, 100])},
        lambda: {"reactive_kvar": rng.choice([-200, 50])},
        lambda: {"power_factor": rng.choice([0.7, 0.9])},
        lambda: {"quality": "bad", "on_change": True},
    ]
    events = [
        reading(1000 * rng.randrange(6), rng.choice(["T13", "T11"]), on_change=rng.random() < 0.5)
        | rng.choice(kinds)()
        for _ in range(25)
    ]
    whole, singly, restored = service_of(), service_of(), service_of()
    whole.ingest(encoded(events))
    for event in rng.sample(events * 2, 50):
        singly.ingest(encoded([event]))
        singly.tick()
    network = whole.view.network
    stored = StoredReadings.of(singly.view.all_readings(), network)
    restored.offer(Batch(stored.resolve(network)[0]))
    for at in (5000, 7500, 9000):
        for service in (whole, singly, restored):
            service.tick(NOON_S + at)
        assert whole.view.ranking() == singly.view.ranking() == restored.view.ranking()


def test_a_neutral_current_never_replaces_an_overload():
    service = service_of()
    feed(service, reading(0, "L11", current_a=420), at=0)
    [rejected] = service.ingest(encoded([reading(5, "L11", current_a=12, phase="N")])).rejections
    assert "neutral" in rejected.reason
    feed(service, at=10)
    assert service.view.stress.load_ratio[service.view.network.device_index["L11"]] == 420 / 300
