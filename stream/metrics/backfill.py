"""A replay's metrics as an OpenMetrics file.

The format wants each series' samples together, so they wait in a temporary file. Prometheus carries
a value forward for five minutes, so one that has not changed is repeated only that often.
"""

import math
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain
from typing import IO, TextIO

import numpy as np
from prometheus_client.core import Metric

from stream.engine.view import View
from stream.metrics.findings import findings_metric
from stream.metrics.risk import alert_counters, clock_metrics, risk_metrics
from stream.views.counts import Counts

LOOK_BACK_S = 300
_LABELS = {"instance": "replay", "job": "gridrisk"}
_SAMPLE = np.dtype([("series", "i4"), ("time_s", "f8"), ("value", "f8")])


class Backfill:
    """Collects the metrics at each step of a replay, and then writes them."""

    def __init__(self, view: View, counts: Counts, step_s: float, spool: IO[bytes]) -> None:
        self._view, self._counts, self._step_s, self._spool = view, counts, step_s, spool
        self._families: dict[tuple[str, str, str], list[tuple[int, str]]] = {}
        self._series: dict[tuple[str, ...], int] = {}
        self._written: dict[int, float] = {}
        self._repeated_s = -math.inf
        self._state: tuple[object, dict[int, float]] = None, {}

    def record(self) -> None:
        """Takes the monitor's present metrics."""
        view, now_s = self._view, self._view.now_s
        revisions = view.revisions
        if now_s + self._step_s - self._repeated_s >= LOOK_BACK_S:
            self._repeated_s, self._written = now_s, {}
        if revisions != self._state[0]:
            families = chain(risk_metrics(view), alert_counters(self._counts))
            self._state = revisions, dict(self._values(families))
        timed = chain(clock_metrics(view), [findings_metric(view.findings)])
        values = self._state[1] | dict(self._values(timed))
        samples = [
            (series, now_s, value) for series, value in values.items() - self._written.items()
        ]
        self._spool.write(np.array(samples, dtype=_SAMPLE).tobytes())
        self._written = values

    def write(self, file: TextIO) -> None:
        self._spool.flush()
        samples = np.memmap(self._spool, _SAMPLE, "r")
        order = np.argsort(samples["series"], kind="stable")
        starts = np.concatenate([[0], np.cumsum(np.bincount(samples["series"]))])
        for (name, kind, meaning), members in self._families.items():
            file.write(f"# TYPE {name} {kind}\n# HELP {name} {meaning}\n")
            for series, text in members:
                own = samples[order[starts[series] : starts[series + 1]]].tolist()
                file.writelines(f"{text} {value!r} {time_s:.15g}\n" for _, time_s, value in own)
        file.write("# EOF\n")

    def _values(self, families: Iterable[Metric]) -> Iterator[tuple[int, float]]:
        for family in families:
            members = self._families.setdefault(
                (family.name, family.type, family.documentation), []
            )
            for sample in family.samples:
                key = sample.name, *sample.labels.values()
                if key not in self._series:
                    members.append((len(self._series), _series_text(sample.name, sample.labels)))
                    self._series[key] = len(self._series)
                yield self._series[key], sample.value


def _series_text(name: str, labels: Mapping[str, str]) -> str:
    def escaped(text: str) -> str:
        return text.replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n")

    pairs = (f'{key}="{escaped(value)}"' for key, value in sorted({**labels, **_LABELS}.items()))
    return f"{name}{{{','.join(pairs)}}}"
