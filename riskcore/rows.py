"""The rows that the library, the commands, the routes and the risk topic all give."""

from typing import Literal, TypedDict

Level = Literal["normal", "warning", "critical"]
LEVELS: tuple[Level, ...] = ("normal", "warning", "critical")


class Causes(TypedDict):
    """Shares of the probability; they add up to it."""

    ageing: float
    overload: float
    storm: float
    lightning: float
    construction: float


class RiskRow(TypedDict):
    device: str
    kind: str
    feeder: str
    time: str
    probability: float
    impact: float
    risk: float
    level: Level
    causes: Causes
    expected_kwh: float
    expected_customer_minutes: float


class ImpactRow(TypedDict):
    device: str
    kind: str
    feeder: str
    lost_load_kw: float
    lost_energy_kwh: float
    customer_hours: float
    weighted_customers: float
    impact: float
