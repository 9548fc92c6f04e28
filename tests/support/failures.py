"""Outages drawn from the formulas of docs/method.md, written out here without riskcore."""

import csv
from datetime import datetime

import numpy as np

YEAR_S, HOUR_S = 365.25 * 86_400, 3600
START_S = 1_572_566_400  # 2019-11-01
CAUSES = ("ageing", "storm", "lightning", "construction")
# For overhead lines. The defaults are 0.15, 0.004, 0.002, 0.002 and 0.82.
PLANTED = {
    "failure_rate": 0.3,
    "storm_probability": 0.002,
    "lightning_probability": 0.005,
    "construction_probability": 0.05,
    "beta": 0.5,
}


def weather_of(path):
    """Rows of time, wind and lightning from a surface record."""
    rows = list(csv.DictReader(path.read_text().splitlines()))
    return np.array(
        [
            (
                datetime.fromisoformat(row["time_utc"]).timestamp(),
                max(float(row["wind_ms"] or 0), float(row["gust_ms"] or 0)),
                row["lightning"] == "1" or row["thunder"] == "1",
            )
            for row in rows
        ]
    )


class World:
    """Overhead lines of all ages, each with a load; a tenth are overloaded for an hour a day."""

    def __init__(self, weather, lines=600, seed=0):
        rng = np.random.default_rng(seed)
        self.weather, self.start_s, self.end_s = weather, weather[0, 0], weather[-1, 0]
        self.km = rng.integers(2, 30, lines) / 10
        self.born_s = (self.start_s - rng.uniform(0.02, 50, lines) * YEAR_S) // 86_400 * 86_400
        self.readings_s = np.arange(self.start_s, self.end_s - HOUR_S, 86_400)
        self.works_s = np.sort(rng.uniform(self.start_s, self.end_s - 300 * HOUR_S, 30)).round()
        self.dug = rng.integers(0, lines, (30, 20))

    def tables(self):
        devices, loads = [], []
        for n, (km, born_s) in enumerate(zip(self.km, self.born_s, strict=True)):
            line = {"id": f"L{n}", "kind": "overhead", "from_node": f"n{n}", "to_node": f"n{n + 1}"}
            if n % 10 == 0:
                devices.append(
                    {"id": f"B{n}", "kind": "breaker", "from_node": "bus", "to_node": f"h{n}"}
                )
                line["from_node"] = f"h{n}"
            devices.append(
                line | {"length_km": km, "commissioned": str(np.datetime64(int(born_s), "s"))[:10]}
            )
            loads.append(
                {"id": f"P{n}", "node": f"n{n + 1}", "customers": 1 + n % 70, "average_kw": 50}
            )
        return devices, loads, [{"id": "S", "node": "bus"}]

    def events(self):
        for time_s, wind_ms, lightning in self.weather.tolist():
            yield {
                "type": "weather",
                "time": time_s,
                "zone": "default",
                "gust_ms": wind_ms,
                "lightning": lightning,
            }
        loaded = [f"L{n}" for n in range(0, len(self.km), 10)]
        for time_s in self.readings_s.tolist():
            yield {
                "type": "loading",
                "time": time_s,
                "devices": loaded,
                "load_ratios": [2.5] * len(loaded),
            }
        for number, (time_s, near) in enumerate(zip(self.works_s.tolist(), self.dug, strict=True)):
            work = {
                "id": f"w{number}",
                "devices": [f"L{n}" for n in near],
                "end": time_s + 240 * HOUR_S,
            }
            yield {"type": "construction", "time": time_s} | work

    def hazards(self):
        """The intervals of constant conditions, and each one's hazard an hour by cause and line."""
        cuts = [self.weather[:, 0], self.weather[:, 0] + 3 * HOUR_S, self.readings_s]
        cuts += [self.readings_s + HOUR_S, self.works_s, self.works_s + 240 * HOUR_S]
        bounds = np.unique(np.minimum(np.concatenate(cuts), self.end_s))
        middle = (bounds[1:] + bounds[:-1]) / 2
        reported_s, wind, lightning = self.weather[
            np.searchsorted(self.weather[:, 0], middle) - 1
        ].T
        holds = middle - reported_s < 3 * HOUR_S
        age = (middle[:, None] - self.born_s) / YEAR_S
        beta = PLANTED["beta"]
        bathtub = np.where(
            age < 0.2, (age / 0.2) ** (beta - 1), np.maximum(age / 8, 1) ** (1 - beta)
        )
        reading = middle - self.readings_s[np.searchsorted(self.readings_s, middle) - 1] < HOUR_S
        bathtub[reading, ::10] *= np.exp(2.5 - 0.8)
        works = np.zeros_like(age)
        for start_s, near in zip(self.works_s, self.dug, strict=True):
            works[
                np.ix_((start_s < middle) & (middle < start_s + 240 * HOUR_S), np.unique(near))
            ] += 1
        storm, strike, dig = (-np.log1p(-PLANTED[f"{cause}_probability"]) for cause in CAUSES[1:])
        severity = (np.maximum(wind - 10.8, 0) / 6.4) ** 2 * holds
        return bounds, [
            PLANTED["failure_rate"] * self.km * bathtub / 8760,
            np.outer(severity, self.km) * storm / 6,
            np.outer(lightning * holds, self.km) * strike / 2,
            works * dig / 120,
        ]

    def histories(self, count, unknown_share=0.3):
        """So many independent lists of outage events."""
        rng, (bounds, hazards) = np.random.default_rng(1), self.hazards()
        histories, seconds = [[] for _ in range(count)], np.diff(bounds)
        for cause, hazard in zip(CAUSES, hazards, strict=True):
            up_to = np.cumsum(hazard * seconds[:, None] / HOUR_S)
            for history in histories:
                draws = rng.uniform(0, up_to[-1], rng.poisson(up_to[-1]))
                for interval, line in zip(
                    *np.divmod(np.searchsorted(up_to, draws), len(self.km)), strict=True
                ):
                    time_s = float(bounds[interval] + rng.random() * seconds[interval])
                    told = "unknown" if rng.random() < unknown_share else cause
                    history.append(
                        {"type": "outage", "time": time_s, "device": f"L{line}", "cause": told}
                    )
        return histories
