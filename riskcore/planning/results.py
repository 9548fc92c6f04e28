"""The rows and tables that the studies give. Every rate, duration and energy is for one year."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal, NotRequired, TypedDict, TypeVar, cast

import msgspec
import numpy as np
from numpy.typing import NDArray

from riskcore.network.kinds import KIND_NAMES

Action = Literal["automate", "add_switch", "reinforce"]
EditKind = Literal["added", "removed", "changed"]
Cell = str | float | bool | None
Columns = Mapping[str, NDArray[Any] | Sequence[Cell]]
_Row = TypeVar("_Row", bound=Mapping[str, object])


def records(columns: Columns) -> list[dict[str, Cell]]:
    """Columns as rows, with None for NaN."""
    lists = [
        [None if value != value else value for value in column.tolist()]
        if isinstance(column, np.ndarray)
        else column
        for column in columns.values()
    ]
    return [dict(zip(columns, row, strict=True)) for row in zip(*lists, strict=True)]


def as_rows(kind: type[_Row], columns: Columns) -> list[_Row]:
    """Columns as rows of a declared type. mypy cannot see the names, so they are checked here."""
    if not vars(kind)["__required_keys__"] <= columns.keys() <= kind.__annotations__.keys():
        raise TypeError(f"{list(columns)} are not the fields of {kind.__name__}")
    return cast("list[_Row]", records(columns))


class CustomerIndices(TypedDict):
    """The IEEE 1366 indices of a group of customers."""

    saifi: float
    saidi_h: float
    caidi_h: float
    asai: float
    maifi: float
    ens_kwh: float
    aens_kwh: float
    customers: int


class CostedIndices(CustomerIndices):
    """The indices, with what the interruptions cost."""

    cost: float


class AreaIndices(CostedIndices):
    """The indices of one area."""

    area: str


class FeederIndices(AreaIndices):
    """The indices of one feeder."""

    feeder: str


class LoadPointIndices(TypedDict):
    """The interruptions of one load."""

    load: str
    feeder: str
    customers: int
    failure_rate: float
    outage_h: float
    mean_duration_h: float
    momentary_rate: float
    ens_kwh: float
    cost: float


class DeviceContribution(TypedDict):
    """What the faults of one device add to the indices."""

    device: str
    kind: Annotated[str, msgspec.Meta(extra_json_schema={"enum": list(KIND_NAMES)})]
    feeder: str
    failure_rate: float
    customer_interruptions: float
    customer_hours: float
    ens_kwh: float
    saidi_share: float


class IndexTables(TypedDict):
    """The indices of a network at each level."""

    system: CostedIndices
    areas: list[AreaIndices]
    feeders: list[FeederIndices]
    loads: list[LoadPointIndices]


class ComparedIndices(CostedIndices):
    """The system's indices in one version, or their change."""

    customer_hours: float


class SystemChange(TypedDict):
    """The system in both versions. A change is after minus before."""

    before: ComparedIndices
    after: ComparedIndices
    change: ComparedIndices


class _TotalChanges(TypedDict):
    """The changes in the figures that add up over loads."""

    customer_hours_change: float
    ens_kwh_change: float
    cost_change: float


class FeederChange(_TotalChanges):
    """One feeder in both versions. A version that lacks it has null."""

    feeder: str
    customers_before: int | None
    customers_after: int | None
    saifi_before: float | None
    saifi_after: float | None
    saidi_h_before: float | None
    saidi_h_after: float | None


class LoadPointChange(_TotalChanges):
    """One load in both versions. A version that does not supply it has null."""

    load: str
    failure_rate_before: float | None
    failure_rate_after: float | None
    outage_h_before: float | None
    outage_h_after: float | None


class NetworkEdit(TypedDict):
    """A row, a cell or a setting in which two versions differ."""

    table: str
    id: str | None
    edit: EditKind
    field: str | None
    before: Cell
    after: Cell


class ComparisonTables(TypedDict):
    """The results of `compare_networks`."""

    system: SystemChange
    feeders: list[FeederChange]
    loads: list[LoadPointChange]
    edits: list[NetworkEdit]


class SearchSummary(TypedDict):
    """The network before any project, and how many projects were considered."""

    customers: int
    customer_hours: float
    saidi_h: float
    possible_projects: int
    evaluated_projects: int


class SuggestedProject(TypedDict):
    """A project and what it saves. It has a cost only if costs were given."""

    action: Action
    device: str
    feeder: str
    tie: str | None
    node: str | None
    new_switch: str | None
    transfer_kw: int | None
    customer_hours_saved: float
    saidi_saved_h: float
    saifi_saved: float
    ens_saved_kwh: float
    cost: NotRequired[float]
    customer_hours_per_cost: NotRequired[float]


class SequenceStep(SuggestedProject):
    """A project that is built after the steps before it."""

    saidi_after_h: float


class SuggestionTables(TypedDict):
    """The results of `suggest_projects`."""

    system: SearchSummary
    projects: list[SuggestedProject]
    sequence: list[SequenceStep]


class AreaEstimate(CustomerIndices):
    """The estimated indices of one area."""

    area: str


class FeederEstimate(AreaEstimate):
    """The estimated indices of one feeder, with its SAIDI by the place of the fault."""

    feeder: str
    transfer_rate: float
    spare_kva: float | None
    capacity_kva: float | None
    trunk_saidi_h: float
    branch_saidi_h: float
    transformer_saidi_h: float


class EstimateTables(TypedDict):
    """The results of `estimate_feeders`."""

    system: CustomerIndices
    areas: list[AreaEstimate]
    feeders: list[FeederEstimate]


class OutageHours(TypedDict):
    """SAIDI by the coefficient method. A row names the levels that the feeders' table gives."""

    feeder: NotRequired[str]
    supply_unit: NotRequired[str]
    grid: NotRequired[str]
    county: NotRequired[str]
    area: NotRequired[str]
    saidi_h: float
    fault_saidi_h: float
    planned_saidi_h: float
    asai: float
    ens_kwh: float | None
    aens_kwh: float | None
    customers: int
    overhead_fault_h: float
    cable_fault_h: float
    transformer_fault_h: float
    overhead_planned_h: float
    cable_planned_h: float
    transformer_planned_h: float


class FeederTerm(TypedDict):
    """One term of a feeder's SAIDI: a base time multiplied by two coefficients."""

    feeder: str
    term: str
    base_h: float | None
    network_coefficient: float | None
    equipment_coefficient: float | None
    saidi_h: float | None


class PlannedHours(OutageHours):
    """SAIDI in a planning year, and its gain over the present."""

    year: str
    gain_h: float


class PlannedTerm(FeederTerm):
    """A term in a planning year."""

    year: str


class PlanningTables(TypedDict):
    """Every level in every planning year."""

    areas: list[PlannedHours]
    counties: list[PlannedHours]
    grids: list[PlannedHours]
    supply_units: list[PlannedHours]
    feeders: list[PlannedHours]
    terms: list[PlannedTerm]


class ProjectGain(TypedDict):
    """What a project saves after those before it. `gain_h` is the SAIDI of its own feeders."""

    project: str
    year: str
    feeders: str
    gain_h: float
    customer_hours_saved: float
    cost: float | None
    saved_per_cost: float | None
    overhead_fault_gain_h: float
    cable_fault_gain_h: float
    transformer_fault_gain_h: float
    overhead_planned_gain_h: float
    cable_planned_gain_h: float
    transformer_planned_gain_h: float
    system_gain_h: float
    customer_hours_saved_alone: float


class CoefficientTables(TypedDict):
    """The results of `apply_coefficients`. The last three come only with projects."""

    system: OutageHours
    areas: list[OutageHours]
    counties: list[OutageHours]
    grids: list[OutageHours]
    supply_units: list[OutageHours]
    feeders: list[OutageHours]
    terms: list[FeederTerm]
    projects: NotRequired[list[ProjectGain]]
    years: NotRequired[list[PlannedHours]]
    planning: NotRequired[PlanningTables]
