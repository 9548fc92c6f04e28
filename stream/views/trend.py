"""The last day's risk, a point a minute, for the page's timeline."""

from collections import deque
from typing import NamedTuple

from riskcore.times import DAY_S, MINUTE_S, format_time
from stream.engine.view import View
from stream.views.totals import count_levels


class _Point(NamedTuple):
    """The network's worst moment in one minute."""

    time_s: float
    total_risk: float
    highest_risk: float
    warning: int
    critical: int


class Trend:
    """A day of points, oldest first."""

    def __init__(self) -> None:
        self._points: deque[_Point] = deque()
        self._latest: tuple[object, _Point] | None = None

    def record(self, view: View) -> None:
        """Keeps each minute's worst."""
        revision = id(view), view.revisions.scores
        if self._latest is None or self._latest[0] != revision:
            levels, risks = count_levels(view), (view.risk.sum(), view.risk.max(initial=0.0))
            counts = levels["warning"], levels["critical"]
            self._latest = revision, _Point(0, float(risks[0]), float(risks[1]), *counts)
        minute_s = view.now_s // MINUTE_S * MINUTE_S
        point, points = self._latest[1]._replace(time_s=minute_s), self._points
        while points and points[-1].time_s > point.time_s:
            points.pop()  # a restored event clock has gone back
        if points and points[-1].time_s == point.time_s:
            point = max(points.pop(), point)
        points.append(point)
        while points[0].time_s <= point.time_s - DAY_S:
            points.popleft()

    def points(self) -> list[dict[str, str | float]]:
        """A minute is missing if nothing changed in it."""
        return [
            {"time": format_time(point.time_s)} | dict(list(point._asdict().items())[1:])
            for point in self._points
        ]
