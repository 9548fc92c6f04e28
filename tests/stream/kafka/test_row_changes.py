"""Which rows are published, and in what order."""

from stream.kafka.row_changes import RowChanges
from tests.support.monitors import feed, loading, service_of, switching, weather


def started(**publish):
    service = service_of(publish=publish)
    feed(service, at=0)
    changes = RowChanges(service.view, topic_is_empty=True)
    ids = service.monitor.network.devices.ids

    def take():
        changes.mark_sent(devices := changes.take())
        return [ids[device] for device in devices]

    return service, take


def test_only_changed_rows_are_due():
    service, take = started()
    assert len(take()) == 20
    feed(service, loading(1, "T11", 0.5), loading(1, "T13", 1.2), at=1)
    assert take() == ["T13"]
    assert take() == []
    feed(service, switching(2, "R22", "open"), at=2)
    assert {"R22", "T22"} <= set(take())


def test_the_riskiest_go_first_and_the_rest_follow():
    service, take = started(rows_per_tick=4)
    feed(service, weather(1, gust_ms=30), weather(1, "south", gust_ms=30), at=1)
    ranking = [row["device"] for row in service.view.ranking()]
    assert [device for _ in range(5) for device in take()] == ranking


def test_small_changes_can_be_held_back_until_they_add_up():
    service, take = started(small_changes_per_tick=0)
    take()
    feed(service, loading(1, "T13", 0.806), at=1)
    assert take() == []
    feed(service, loading(2, "T13", 0.812), at=2)
    assert take() == ["T13"]
