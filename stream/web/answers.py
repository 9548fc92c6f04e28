"""The answers that only the routes give. Their docstrings are published in the description."""

from typing import Any, Literal, NotRequired, TypedDict, get_type_hints

from riskcore.errors import Problem
from riskcore.hazards import CAUSE_NAMES
from riskcore.rows import RiskRow


class Error(TypedDict):
    """Why a request was refused. `problems` names the faulty parts of a study's input."""

    error: str
    problems: NotRequired[list[Problem]]


class Health(TypedDict):
    """The result of a health check. Only a failing one has a reason."""

    status: Literal["ok", "failing"]
    reason: NotRequired[str]


class RejectedLine(TypedDict):
    """A line that could not be used. The first line is 1."""

    line: int
    code: str
    reason: str


class Receipt(TypedDict):
    """How many lines were accepted and rejected, and the reasons for the first rejections.

    `error` says why the body was not read to its end.
    """

    accepted: int
    rejected: int
    readings: int
    rejections: list[RejectedLine]
    error: NotRequired[str]
    warnings: NotRequired[list[str]]  # about events that were accepted, but count for nothing


class Geometry(TypedDict):
    """Where a device is."""

    type: Literal["Point", "LineString"]
    coordinates: list[Any]  # one position, or a list of them


_FLAT_ROW = get_type_hints(RiskRow, include_extras=True)
del _FLAT_ROW["causes"]
FlatRow = TypedDict("FlatRow", _FLAT_ROW | {f"causes_{name}": float for name in CAUSE_NAMES})  # type: ignore[misc]


class Feature(TypedDict):
    """One device's risk row, with a property for each cause."""

    type: Literal["Feature"]
    id: str
    geometry: Geometry | None
    properties: FlatRow


class RiskMap(TypedDict):
    """Risk rows as GeoJSON. `geographic` says whether coordinates are longitude and latitude."""

    type: Literal["FeatureCollection"]
    geographic: bool
    features: list[Feature]
