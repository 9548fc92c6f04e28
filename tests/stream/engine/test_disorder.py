"""Order, duplicates and batching change nothing, and bad input costs only itself."""

import gc
import tracemalloc

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stream.engine.state import works
from tests.support.monitors import (
    NOON_S,
    encoded,
    feed,
    loading,
    row_of,
    service_of,
    switching,
    weather,
    work,
)

# Few distinct times and keys, so that draws and replacements are common.
times = st.sampled_from(
    [-11_000, -10_800, -3700, -3600, -60, -30, -20, -10, -5, -1, -0.5, 0, 1, 900]
)
metered = st.sampled_from(["T11", "T13", "L11"])
ratios = st.sampled_from([0, 0.9, 1.4])
names = st.sampled_from("ab")
events = st.one_of(
    st.builds(loading, times, metered, ratios),
    st.builds(
        weather,
        times,
        st.sampled_from(["north", "south"]),
        gust_ms=st.sampled_from([0, 15, 30]),
        lightning=st.booleans(),
    ),
    st.builds(
        switching,
        times,
        st.sampled_from(["TIE", "K12", "B2"]),
        st.sampled_from(["open", "closed", "closed", "closed", "out_of_service"]),
    ),
    st.builds(
        lambda at, name, near, span: work(at, name, near, *sorted(span)),
        times,
        names,
        st.lists(metered, min_size=1),
        st.tuples(times, times),
    ),
    st.builds(work, times, names, st.just([]), cancelled=st.just(True)),
)


def in_frames(some):
    frames = {}
    for event in some:
        if event["type"] == "loading":
            empty = {"type": "loading", "time": event["time"], "devices": [], "load_ratios": []}
            frame = frames.setdefault(event["time"], empty)
            frame["devices"].append(event["device"])
            frame["load_ratios"].append(event["load_ratio"])
    return [*frames.values(), *(event for event in some if event["type"] != "loading")]


@settings(max_examples=150)
@given(st.lists(events, min_size=5, max_size=40), st.randoms(use_true_random=False))
def test_shuffling_duplicating_and_rebatching_never_change_the_risk(history, random):
    orderly, jumbled = service_of(), service_of()
    past = [event for event in history if event["time"] <= NOON_S]
    feed(orderly, *sorted(past, key=lambda event: event["time"]), at=0)

    left = history + random.choices(history, k=len(history))
    random.shuffle(left)
    at = -12_000
    while left:
        count, at = random.randint(1, 9), min(0, at + random.choice([0, 7, 4000]))
        batch, left = left[:count], left[count:]
        feed(jumbled, *(in_frames(batch) if random.random() < 0.5 else batch), at=at)
    feed(jumbled, at=0)
    assert jumbled.view.ranking() == orderly.view.ranking()


@pytest.mark.parametrize("ahead_s", [30 * 86_400, 100 * 365 * 86_400])
def test_a_far_future_reading_neither_freezes_its_device_nor_moves_the_clock(ahead_s):
    service = service_of()
    feed(service, loading(0, "T11", 0.5), loading(0, "T13", 0.5))
    service.ingest(encoded([loading(ahead_s, "T13", 0.1)]))
    feed(service, loading(60, "T13", 1.5))
    assert service.monitor.now_s == NOON_S + 60
    assert row_of(service, "T13")["causes"]["overload"] > 0
    assert service.counts.flagged["ahead_of_clock"] + service.counts.rejected["future_time"] == 1


def test_each_bad_event_is_counted_by_its_reason():
    service = service_of()
    bad = [loading(0, "T13", ratio) for ratio in (float("nan"), -1, 120)]
    bad.append(loading(0, "T13", 1) | {"time": NOON_S * 1000})
    service.ingest([*encoded(bad), b" " * (2 << 20), b"[" * 100_000])
    expected = {"bad_field": 2, "implausible_load": 1, "bad_time": 1, "too_large": 2}
    assert service.counts.rejected == expected


def test_memory_stays_flat_under_unknown_ids_and_finished_works(monkeypatch):
    monkeypatch.setattr(works, "MOST_FINISHED_WORKS", 500)
    service = service_of()

    def bytes_held_after(rounds):
        for at in rounds:
            unique = [f"{at}-{number}" for number in range(200)]
            noise = [loading(at, name, 1) for name in unique]
            noise += [weather(at, name, gust_ms=1) for name in unique]
            noise += [switching(at, name, "open") for name in unique]
            noise += [work(at, name, ["C21"], at, at + 1) for name in unique]
            service.ingest(encoded(noise))
            service.tick()
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    try:
        early = bytes_held_after(range(8))
        late = bytes_held_after(range(8, 28))
    finally:
        tracemalloc.stop()
    # Keeping only the ids of these 16,000 events would take 900 kB.
    assert late - early < 100_000
