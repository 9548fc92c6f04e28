"""The rows that the library, the commands, the routes and the risk topic all give."""

from typing import TYPE_CHECKING, Annotated, Literal, TypedDict

from msgspec import Meta

from riskcore.hazards import CAUSE_NAMES


def one_of(names: tuple[str, ...]) -> Meta:
    """Marks text that is always one of these names, for the API's description."""
    return Meta(extra_json_schema={"enum": list(names)})


Time = Annotated[str, Meta(extra_json_schema={"format": "date-time"})]
Level = Literal["normal", "warning", "critical"]
LEVELS: tuple[Level, ...] = ("normal", "warning", "critical")

if TYPE_CHECKING:
    Causes = dict[str, float]
else:  # The API's description names each cause, but a type checker cannot follow a computed list.
    Causes = TypedDict("Causes", dict.fromkeys(CAUSE_NAMES, float))


class RiskRow(TypedDict):
    """A device's risk: its probability of failing, which `causes` add up to, times its impact."""

    device: str
    kind: str
    feeder: str
    time: Time
    probability: float
    impact: float
    risk: float
    level: Level
    causes: Causes
    expected_kwh: float
    expected_customer_minutes: float


class ImpactRow(TypedDict):
    """What a device's failure would cost, and the score from 0 to 1 that TOPSIS gives that."""

    device: str
    kind: str
    feeder: str
    lost_load_kw: float
    lost_energy_kwh: float
    customer_hours: float
    weighted_customers: float
    impact: float
