"""The plain ratios of Zhao et al.: failures over devices times occasions."""

from pathlib import Path
from typing import Any

import numpy as np
from scipy.stats import gamma

from riskcore.arrays import Floats
from riskcore.errors import InputError, Problem
from riskcore.failure.fitting import ENOUGH_FAILURES
from riskcore.network.kinds import KIND_NAMES
from riskcore.reports.study import Study
from riskcore.settings import Classes, Settings
from riskcore.tables import Choice, Count, Number, read_table
from stream.analysis.learning.calibration import (
    CAUSES,
    KEYS,
    calibration_study,
    describe_record,
    record_warnings,
)
from stream.analysis.learning.exposure import KINDS, Record

_CAUSES = ("ageing", *CAUSES)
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


def ratios_of_history(record: Record, settings: Settings) -> Study:
    failures, warnings = np.zeros((KINDS, len(_CAUSES))), list(record_warnings(record))
    for outage, at in zip(record.outages, record.at_outages, strict=True):
        if outage.cause != "unknown":
            failures[int(at[0]), _CAUSES.index(outage.cause) if outage.cause in CAUSES else 0] += 1
    if unknown := len(record.outages) - int(failures.sum()):
        warnings.append(
            f"{unknown:,} outages of unknown cause are left out, so the ratios are too low."
        )
    return _study(failures, record.occasions, settings, describe_record(record), warnings)


def ratios_of_table(path: Path, settings: Settings) -> Study:
    table = read_table(path, _COLUMNS, settings)
    lacking = np.isnan(table["devices"]) & table.valid("devices") & table.valid("cause")
    table.reject(
        lacking & (table["cause"] != _CAUSES.index("construction")),
        "devices",
        lambda _: "The cell is empty",
        "Give the number of devices, or the km of line",
    )
    if table.problems:
        raise InputError(table.problems)
    failures, occasions = np.zeros((2, KINDS, len(_CAUSES)))
    cell = table["kind"], table["cause"]
    per_work = table["cause"] == _CAUSES.index("construction")
    np.add.at(failures, cell, table["failures"])
    np.add.at(occasions, cell, table["events"] * np.where(per_work, 1.0, table["devices"]))
    warnings = list(map(str, table.warnings))
    return _study(failures, occasions, settings, {"Counts": path.name}, warnings)


def _study(
    failures: Floats,
    occasions: Floats,
    settings: Settings,
    inputs: dict[str, Any],
    warnings: list[str],
) -> Study:
    rows = []
    for code, which in np.argwhere(occasions > 0).tolist():
        kind, key, count, base = (
            KIND_NAMES[code],
            KEYS[which],
            failures[code, which],
            occasions[code, which],
        )
        if kind not in Classes.model_fields:
            continue
        if which and count >= base:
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
                "high": min(high, 1.0) if which else high,
                "before": before,
                "failures": float(count),
                "data": "enough" if count >= ENOUGH_FAILURES else "thin",
            }
        )
    if stray := int(failures[occasions == 0].sum()):
        warnings.append(f"{stray:,} failures are left out, since their kind met no such occasion.")
    return calibration_study(rows, settings, inputs, _ASSUMPTIONS, warnings)
