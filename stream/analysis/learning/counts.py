"""The plain ratios of Zhao et al.: failures over devices times occasions."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from scipy.stats import gamma

from riskcore.arrays import Floats
from riskcore.errors import InputError, Problem
from riskcore.failure.fitting import ENOUGH_FAILURES
from riskcore.hazards import AGEING, CONSTRUCTION
from riskcore.network.kinds import KIND_NAMES
from riskcore.reports.study import Study
from riskcore.settings import Classes, Settings
from riskcore.tables import Choice, Count, Number, read_table
from stream.analysis.learning import calibration
from stream.analysis.learning.calibration import HAZARD_NAMES, PARAMETERS, FittedParameter
from stream.analysis.learning.exposure import KINDS, Exposure

# Each cause gives the parameter at the same place in PARAMETERS.
_CAUSES = (AGEING.name, *HAZARD_NAMES)
_COLUMNS = (
    Choice("kind", KIND_NAMES[:-1], required=True),
    Choice("cause", _CAUSES, required=True),
    Count("failures", required=True),
    Number("devices", least=0, most=1e12, exclusive=True),
    Number("events", least=0, most=1e12, exclusive=True, required=True),
)
_ASSUMPTIONS = [
    "Each value is a plain ratio, with an exact Poisson interval, however few the failures. "
    "With none, the old value stays.",
    "Ratios take no account of age, loading or a storm's severity and length. They suit the "
    "published model; under the hazard model they can be far off.",
]


def ratios_of_history(exposure: Exposure, settings: Settings) -> Study:
    """Overload counts as ageing."""
    failures, warnings = np.zeros((KINDS, len(_CAUSES))), [*calibration.history_warnings(exposure)]
    for failure in exposure.failures:
        if (cause := failure.outage.cause) != "unknown":
            failures[failure.kind, _CAUSES.index(cause if cause in _CAUSES else AGEING.name)] += 1
    if unknown := len(exposure.failures) - int(failures.sum()):
        warnings.append(
            f"{unknown:,} outages of unknown cause are left out, so the ratios are too low."
        )
    occasions = np.column_stack([exposure.unit_years, exposure.hazard_events])
    return _study(failures, occasions, settings, calibration.describe_history(exposure), warnings)


def ratios_of_table(path: Path, settings: Settings) -> Study:
    table = read_table(path, _COLUMNS, settings)
    lacking = np.isnan(table["devices"]) & table.valid("devices") & table.valid("cause")
    per_work = table["cause"] == _CAUSES.index(CONSTRUCTION.name)
    mend = "Give the number of devices, or the km of line"
    table.reject(lacking & ~per_work, "devices", lambda _: "The cell is empty", mend)
    if table.problems:
        raise InputError(table.problems)
    failures, occasions = np.zeros((2, KINDS, len(_CAUSES)))
    cell = table["kind"], table["cause"]
    np.add.at(failures, cell, table["failures"])
    np.add.at(occasions, cell, table["events"] * np.where(per_work, 1.0, table["devices"]))
    warnings = list(map(str, table.warnings))
    return _study(failures, occasions, settings, {"Counts": path.name}, warnings)


def _study(
    failures: Floats,
    occasions: Floats,
    settings: Settings,
    inputs: Mapping[str, object],
    warnings: list[str],
) -> Study:
    rows: list[FittedParameter] = []
    for code, which in np.argwhere(occasions > 0).tolist():
        kind, key, is_chance = KIND_NAMES[code], PARAMETERS[which], _CAUSES[which] in HAZARD_NAMES
        count, base = failures[code, which], occasions[code, which]
        if kind not in Classes.model_fields:
            continue
        if is_chance and count >= base:
            message = f"{kind} has {count:g} {_CAUSES[which]} failures on {base:g} occasions"
            raise InputError(Problem(message, "Check the counts, or fit by likelihood"))
        before = getattr(getattr(settings.classes, kind), key)
        high = float(gamma.ppf(0.975, count + 1) / base)
        rows.append(
            {
                "kind": kind,
                "parameter": key,
                "value": float(count / base) if count else before,
                "low": float(gamma.ppf(0.025, count) / base) if count else 0.0,
                "high": min(high, 1.0) if is_chance else high,
                "before": before,
                "failures": float(count),
                "data": "enough" if count >= ENOUGH_FAILURES else "thin",
            }
        )
    if stray := int(failures[occasions == 0].sum()):
        warnings.append(f"{stray:,} failures are left out, since their kind met no such occasion.")
    return calibration.calibration_study(rows, settings, inputs, _ASSUMPTIONS, warnings)
