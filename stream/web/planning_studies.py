"""The planning routes' requests, answers and studies. These run in a job's process."""

import codecs
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Annotated, Any, TypedDict, TypeVar, cast

import msgspec

from riskcore import planning
from riskcore.errors import InputError, Problem
from riskcore.network.builder import build_network
from riskcore.network.model import Network
from riskcore.planning import results
from riskcore.reports.study import Study
from riskcore.settings import Settings
from riskcore.settings_files import load_settings

# Rows with different keys would make a table far larger than the request.
MOST_COLUMNS = 100

# Always a list: the library would take text for a path on the server.
Records = list[dict[str, str | int | float | bool | None]]
Count = Annotated[int, msgspec.Meta(ge=0, le=1_000_000_000)]
Day = Annotated[str, msgspec.Meta(description="Sets the devices' ages.", examples=["2030-01-01"])]


class _Strict(msgspec.Struct, forbid_unknown_fields=True, kw_only=True):
    """A request body that refuses unknown fields and very wide tables."""

    def __post_init__(self) -> None:
        for name in self.__struct_fields__:
            rows = getattr(self, name)
            if isinstance(rows, list) and len({key for row in rows for key in row}) > MOST_COLUMNS:
                raise ValueError(f"`{name}` has over {MOST_COLUMNS} columns")


_Request = TypeVar("_Request", bound=_Strict)


class Tables(_Strict):
    """A network's tables as records. `settings` override those of the server."""

    devices: Records
    loads: Records
    sources: Records
    nodes: Records | None = None
    settings: dict[str, Any] = {}


class IndicesRequest(_Strict):
    """Asks for the indices of `network`, or else of the served network."""

    network: Tables | None = None
    date: Day | None = None
    top: Count = 20


class CompareRequest(_Strict):
    """Asks to compare `after` with `before`, or else with the served network."""

    after: Tables
    before: Tables | None = None
    date: Day | None = None


class SuggestRequest(_Strict):
    """Asks for projects for `network`, or else for the served network."""

    network: Tables | None = None
    date: Day | None = None
    costs: Records | None = None
    top: Count = 20
    steps: Count = 5
    candidates: Count | None = None


class EstimateRequest(_Strict):
    """Asks for an estimate from a table of feeders."""

    feeders: Records


class CoefficientsRequest(_Strict):
    """Asks for the coefficient method on a table of feeders, with any projects."""

    feeders: Records
    projects: Records | None = None


class _Notes(TypedDict):
    """What a reader needs to judge any study."""

    assumptions: list[str]
    warnings: list[str]


class Indices(results.IndexTables, _Notes):
    """Exact yearly indices, with the devices that cause the most customer-hours."""

    devices: list[results.DeviceContribution]


class Comparison(results.ComparisonTables, _Notes):
    """The change between two versions of a network."""


class Suggestions(results.SuggestionTables, _Notes):
    """Switch and tie projects, best first."""


class Estimate(results.EstimateTables, _Notes):
    """Indices estimated from feeders' totals."""


class Coefficients(results.CoefficientTables, _Notes):
    """Outage hours by the coefficient method."""


_Answer = TypeVar("_Answer", bound=_Notes)


def indices(body: bytes, served: Network) -> Indices:
    asked = _decode(body, IndicesRequest)
    network = _network(asked.network, served, "network")
    return _answer(
        Indices, planning.compute_indices(network, date=asked.date, top=asked.top), network
    )


def compare(body: bytes, served: Network) -> Comparison:
    asked = _decode(body, CompareRequest)
    before, after = _network(asked.before, served, "before"), _network(asked.after, served, "after")
    return _answer(
        Comparison, planning.compare_networks(before, after, date=asked.date), before, after
    )


def suggest(body: bytes, served: Network) -> Suggestions:
    options = msgspec.structs.asdict(_decode(body, SuggestRequest))
    network = _network(options.pop("network"), served, "network")
    return _answer(Suggestions, planning.suggest_projects(network, **options), network)


def estimate(body: bytes) -> Estimate:
    return _answer(Estimate, planning.estimate_feeders(_decode(body, EstimateRequest).feeders))


def coefficients(body: bytes) -> Coefficients:
    asked = _decode(body, CoefficientsRequest)
    return _answer(
        Coefficients, planning.apply_coefficients(asked.feeders, projects=asked.projects)
    )


def _decode(body: bytes, kind: type[_Request]) -> _Request:
    try:
        return msgspec.json.decode(body.removeprefix(codecs.BOM_UTF8).strip() or b"{}", type=kind)
    except (RecursionError, UnicodeDecodeError):
        raise msgspec.DecodeError("The JSON is not UTF-8, or is nested too deeply") from None


def _network(tables: Tables | None, served: Network, name: str) -> Network:
    if tables is None:
        return served
    try:
        flags = _merged(served.settings.model_dump(), tables.settings)
        settings = load_settings(Settings, [], {}, flags)
    except InputError as error:
        raise InputError(replace(p, file=f"{name}.settings") for p in error.problems) from None

    def placed(problems: Iterable[Problem]) -> list[Problem]:
        return [replace(problem, file=f"{name}.{problem.file}") for problem in problems]

    try:
        network = build_network(
            tables.devices, tables.loads, tables.sources, tables.nodes, settings
        )
    except InputError as error:
        raise InputError(placed(error.problems)) from None
    network.warnings[:] = placed(network.warnings)
    return network


def _merged(base: Any, over: Any) -> Any:
    if isinstance(base, Mapping) and isinstance(over, Mapping):
        return {**base, **{key: _merged(base.get(key), value) for key, value in over.items()}}
    return base if over is None else over


def _answer(_: type[_Answer], study: Study, *networks: Network) -> _Answer:
    of_tables = [str(warning) for network in networks for warning in network.warnings]
    warnings = list(dict.fromkeys([*of_tables, *study.warnings]))
    return cast("_Answer", {**study, "assumptions": list(study.assumptions), "warnings": warnings})
