"""A new owner continues from the alert events that the last one sent."""

import numpy as np
import pytest

from stream.engine.alerts.rows import OVERLOAD
from tests.support.monitors import NOON_S, feed, loading, service_of


@pytest.mark.parametrize("saved_at", [700, 950])
def test_adopting_a_warning_does_not_restart_the_delay_of_its_escalation(saved_at):
    service, events = service_of(), []
    feed(service, loading(0, "T13", 1.1))
    feed(service, loading(600, "T13", 1.4), at=saved_at)
    monitor, raised_s = service.monitor, np.array([NOON_S + 900])
    device = monitor.network.rows_of(["T13"])
    monitor.adopt_alerts(device, OVERLOAD, np.array([1]), raised_s, raised_s)
    monitor.on_alert_events(lambda some: events.extend(some.rows()))
    feed(service, at=2000)
    # The load became critical at 12:10, and the delay is 15 minutes.
    overloads = [(e["action"], e["time"]) for e in events if e["type"] == "overload"]
    assert overloads == [("escalate", "2025-07-15T12:25:00Z")]
