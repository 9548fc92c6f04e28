"""The last day's risk, a point a minute, for the page's timeline."""

from collections import deque
from typing import Any, NamedTuple

import numpy as np

from riskcore.times import DAY_S, MINUTE_S, format_time
from stream.engine.scores import Scores


class _Point(NamedTuple):
    time_s: float
    total_risk: float
    highest_risk: float
    warning: int
    critical: int


class Trend:
    def __init__(self) -> None:
        self._points: deque[_Point] = deque()
        self._latest: tuple[tuple[int, int], _Point] | None = None

    def record(self, time_s: float, scores: Scores) -> None:
        """Keeps each minute's worst."""
        if self._latest is None or self._latest[0] != (id(scores), scores.revision):
            raised, critical = np.count_nonzero(scores.level), np.count_nonzero(scores.level == 2)
            risks = float(scores.risk.sum()), float(scores.risk.max(initial=0.0))
            self._latest = (
                (id(scores), scores.revision),
                _Point(0, *risks, int(raised - critical), int(critical)),
            )
        point, points = self._latest[1]._replace(time_s=time_s // MINUTE_S * MINUTE_S), self._points
        while points and points[-1].time_s > point.time_s:
            points.pop()  # a restored event clock has gone back
        if points and points[-1].time_s == point.time_s:
            point = max(points.pop(), point)
        points.append(point)
        while points[0].time_s <= point.time_s - DAY_S:
            points.popleft()

    def points(self) -> list[dict[str, Any]]:
        """A minute without a point was like the end of the last one with a point."""
        return [
            {"time": format_time(point.time_s)} | dict(list(point._asdict().items())[1:])
            for point in self._points
        ]
