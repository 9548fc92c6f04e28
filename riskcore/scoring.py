"""Risk: the probability of failing times the impact of the outage."""

from collections.abc import Iterator

import numpy as np

from riskcore.arrays import Codes, Floats, Ints
from riskcore.failure.model import FailureModel
from riskcore.failure.stress import Stress
from riskcore.hazards import CAUSE_NAMES
from riskcore.impact.live import LiveImpact
from riskcore.levels import LevelScale, Thresholds, borrows_hazard_levels
from riskcore.network.kinds import KIND_NAMES
from riskcore.network.model import Network
from riskcore.rows import LEVELS, Causes, ImpactRow, RiskRow
from riskcore.times import format_time

_BLOCK_ROWS = 2000


class Scorer:
    """A network's failure model and live impact, and the rows that they give."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self.failure = FailureModel(network)
        self.outage = LiveImpact(network)
        # Levels and risk alerts are judged on the level risk: this model's probability x impact.
        self.borrows_levels = borrows_hazard_levels(network.settings)
        self.level_model = (
            FailureModel(network, as_hazard=True) if self.borrows_levels else self.failure
        )
        self._scale = LevelScale(network, self.level_model, self.outage.normal_impact)

    def thresholds(self, time_s: float) -> Thresholds:
        """On the scale of the level risk."""
        return self._scale.thresholds(time_s)

    def ranked(self, devices: Ints, values: Floats) -> Ints:
        """Devices by falling value, and by id among equals."""
        return devices[np.lexsort((self.network.id_rank[devices], -values))]

    def risk(self, time_s: float, stress: Stress, devices: Ints) -> Floats:
        terms = self.failure.terms(self.failure.ageing_term(time_s, devices), stress, devices)
        return self.failure.causes(terms)[0] * self.outage.impact[devices]

    def risk_blocks(self, time_s: float, stress: Stress, devices: Ints) -> Iterator[list[RiskRow]]:
        """Rows a few at a time. The numbers are all taken now, so later changes do not show."""
        terms = self.failure.terms(self.failure.ageing_term(time_s, devices), stress, devices)
        probability, causes = self.failure.causes(terms)
        impact, indicators = self.outage.impact[devices], self.outage.indicators
        risk = probability * impact
        loss = indicators.expected_loss(probability, devices)
        numbers = np.stack([probability, impact, risk, *loss])
        shares = np.stack([causes[name] for name in CAUSE_NAMES])
        time = format_time(time_s)
        level_risk, model = risk, self.level_model
        if self.borrows_levels:
            total = model.total(model.ageing_term(time_s, devices), stress, devices)
            level_risk = model.probability(total) * impact
        levels = self.thresholds(time_s).level(level_risk)
        blocks = (slice(at, at + _BLOCK_ROWS) for at in range(0, len(devices), _BLOCK_ROWS))
        return (
            self._rows(time, devices[at], levels[at], numbers[:, at], shares[:, at])
            for at in blocks
        )

    def _rows(
        self, time: str, devices: Ints, levels: Codes, numbers: Floats, shares: Floats
    ) -> list[RiskRow]:
        # Filled by column, which is twice as fast as `dict(zip(...))` for each row.
        splits: list[Causes] = [{} for _ in range(len(devices))]
        for name, column in zip(CAUSE_NAMES, shares.tolist(), strict=True):
            for split, share in zip(splits, column, strict=True):
                split[name] = share
        columns = *self._names(devices), levels.tolist(), *numbers.tolist(), splits
        return [
            {
                "device": device,
                "kind": kind,
                "feeder": feeder,
                "time": time,
                "probability": chance,
                "impact": impact,
                "risk": risk,
                "level": LEVELS[level],
                "causes": causes,
                "expected_kwh": kwh,
                "expected_customer_minutes": minutes,
            }
            for device, kind, feeder, level, chance, impact, risk, kwh, minutes, causes in zip(
                *columns, strict=True
            )
        ]

    def impact_ranking(self) -> Iterator[ImpactRow]:
        devices = np.flatnonzero(self.outage.indicators.scored)
        devices = self.ranked(devices, self.outage.impact[devices])
        for start in range(0, len(devices), _BLOCK_ROWS):
            yield from self._impact_rows(devices[start : start + _BLOCK_ROWS])

    def _impact_rows(self, devices: Ints) -> list[ImpactRow]:
        columns = *self.outage.indicators.criteria, self.outage.impact
        numbers = np.column_stack([column[devices] for column in columns])
        return [
            {
                "device": device,
                "kind": kind,
                "feeder": feeder,
                "lost_load_kw": row[0],
                "lost_energy_kwh": row[1],
                "customer_hours": row[2],
                "weighted_customers": row[3],
                "impact": row[4],
            }
            for device, kind, feeder, row in zip(
                *self._names(devices), numbers.tolist(), strict=True
            )
        ]

    def _names(self, devices: Ints) -> tuple[list[str], list[str], list[str]]:
        table, feeders = self.network.devices, self.network.feeders
        return (
            [table.ids[device] for device in devices.tolist()],
            [KIND_NAMES[kind] for kind in table.kind[devices].tolist()],
            [feeders.names[code] for code in feeders.codes[devices].tolist()],
        )
