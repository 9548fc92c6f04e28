"""Each class's parameters, fitted to its exposure and its failures."""

from collections.abc import Iterator, Mapping
from typing import Literal, TypedDict

import numpy as np

from riskcore.arrays import Flags, Floats
from riskcore.failure.fitting import BASE_RATE, BETA, ENOUGH_FAILURES, HAZARD_RATES, Evidence, fit
from riskcore.failure.stress import event_hazard_per_h
from riskcore.hazards import HAZARDS
from riskcore.network.kinds import KIND_NAMES
from riskcore.reports.study import Chart, Study
from riskcore.settings import Classes, Settings
from riskcore.times import DAY_S, format_time
from riskcore.wording import listed
from stream.analysis.learning.exposure import AGE_POINTS, Exposure

HAZARD_NAMES = tuple(hazard.name for hazard in HAZARDS)
# The settings that are fitted, in the order of `fitting`'s parameters.
PARAMETERS = ("failure_rate", *(f"{name}_probability" for name in HAZARD_NAMES), "beta")
_LEAST_START, _MOST_CHANCE = 1e-6, 1 - 1e-9


class FittedParameter(TypedDict):
    """One parameter of one class, with its 95% interval and its value in the old settings."""

    kind: str
    parameter: str
    value: float
    low: float | None
    high: float | None
    before: float
    failures: float
    data: Literal["none", "thin", "enough"]


def calibrate(exposure: Exposure, settings: Settings) -> Study:
    """Fits each class that was ever live by maximum likelihood, starting from `settings`."""
    failures = exposure.failures
    kinds, ages = np.array([f.kind for f in failures]), np.array([f.age_point for f in failures])
    ageing, hazards = np.zeros((len(failures), 2)), np.zeros((len(failures), len(HAZARDS)))
    for row, failure in enumerate(failures):
        # A known cause rules out the other terms. Overload multiplies ageing, so they count as one.
        cause = failure.outage.cause
        ageing[row] = failure.ageing * (cause not in HAZARD_NAMES)
        hazards[row] = failure.hazards * [cause in (name, "unknown") for name in HAZARD_NAMES]
    explained = ageing.sum(axis=1) + hazards.sum(axis=1) > 0
    durations_h = np.array([hazard.hours(settings.environment) for hazard in HAZARDS])
    rows: list[FittedParameter] = []
    for code, kind in enumerate(KIND_NAMES):
        if not (exposure.unit_years[code] and kind in Classes.model_fields):
            continue
        given, default = dict(getattr(settings.classes, kind)), dict(getattr(Classes(), kind))
        # Multiples of the start are fitted, so it must not be 0.
        start = np.array([given[key] or default[key] or _LEAST_START for key in PARAMETERS])
        per_h = event_hazard_per_h(start[HAZARD_RATES], 1.0) / durations_h
        parts, of_kind = np.array([start[BASE_RATE], 1.0]), (kinds == code) & explained
        evidence = Evidence(
            age_points=AGE_POINTS,
            ageing=exposure.ageing[code] * parts[:, None],
            hazards=exposure.hazard_hours[code] * per_h,
            failure_age=ages[of_kind],
            failure_ageing=ageing[of_kind] * parts,
            failure_hazards=hazards[of_kind] * per_h,
        )
        found = fit(evidence, start[BETA])
        # Turn the multiples into the settings' own units.
        figures: Floats = np.stack([found.value, found.low, found.high])
        figures[:, BASE_RATE] *= start[BASE_RATE]
        chances = -np.expm1(-figures[:, HAZARD_RATES] * per_h * durations_h)
        figures[:, HAZARD_RATES] = np.minimum(chances, _MOST_CHANCE)
        for which, key in enumerate(PARAMETERS):
            value, low, high = figures[:, which].tolist()
            beta_width = high - low if key == "beta" else 0.0
            has_data = np.isfinite(found.high[which]) and beta_width < 1
            thin = found.failures[which] < ENOUGH_FAILURES or beta_width > 0.5
            rows.append(
                {
                    "kind": kind,
                    "parameter": key,
                    "value": value if has_data else given[key],
                    "low": low if has_data else None,
                    "high": high if has_data else None,
                    "before": given[key],
                    "failures": round(float(found.failures[which]), 1),
                    "data": "none" if not has_data else "thin" if thin else "enough",
                }
            )
    assumptions = [
        "Values are the likeliest under the hazard model, but thin data leaves them near the old.",
        "The 95% intervals come from the data alone, and take failures as independent.",
        "Whether a cause is known is taken not to depend on the cause.",
        "The bathtub's knees, repair times, thresholds and event lengths are not fitted.",
    ]
    warnings = [*history_warnings(exposure), *_unexplained(exposure, explained)]
    return calibration_study(rows, settings, describe_history(exposure), assumptions, warnings)


def describe_history(exposure: Exposure) -> dict[str, str | float]:
    return {
        "From": format_time(exposure.start_s),
        "To": format_time(exposure.end_s),
        "Days": (exposure.end_s - exposure.start_s) / DAY_S,
        "Outages": len(exposure.failures),
        "Of unknown cause": sum(f.outage.cause == "unknown" for f in exposure.failures),
    }


def history_warnings(exposure: Exposure) -> Iterator[str]:
    if not exposure.failures:
        yield "The history has no outage events. That is taken to mean that nothing failed."
    if exposure.weather_cover < 0.9:
        yield (
            f"Weather reports cover {exposure.weather_cover:.0%} of the time. The rest counts as "
            "calm, so its failures of unknown cause go into the base rate."
        )
    if dead := [f"{outage.device} at {format_time(outage.time_s)}" for outage in exposure.not_live]:
        yield (
            f"{len(dead):,} outages are left out, since the device was open, dead, a link or not "
            f"yet commissioned: {listed(dead, range(len(dead)))}."
        )


def _unexplained(exposure: Exposure, explained: Flags) -> Iterator[str]:
    if len(lost := np.flatnonzero(~explained)):
        outages = (failure.outage for failure in exposure.failures)
        named = [f"{o.device} at {format_time(o.time_s)} ({o.cause})" for o in outages]
        yield (
            f"{len(lost):,} outages are left out, since nothing in the history exposed the "
            f"device to their cause: {listed(named, lost.tolist())}. The model cannot foresee such "
            "failures; check the weather feed and the [environment] onsets."
        )


def calibration_study(
    rows: list[FittedParameter],
    settings: Settings,
    inputs: Mapping[str, object],
    assumptions: list[str],
    warnings: list[str],
) -> Study:
    classes: dict[str, dict[str, float]] = {}
    for row in rows:
        old = getattr(settings.classes, row["kind"]).model_dump()
        classes.setdefault(row["kind"], old)[row["parameter"]] = row["value"]
    if thin := sum(row["data"] != "enough" for row in rows):
        message = f"Data is thin or absent for {thin} of {len(rows)} parameters"
        warnings = [*warnings, f"{message}: see the data column."]
    charts = []
    for key in PARAMETERS:
        some = [row for row in rows if row["parameter"] == key and row["data"] != "none"]
        series = {"before": [r["before"] for r in some], "fitted": [r["value"] for r in some]}
        names = [row["kind"] + " (thin)" * (row["data"] == "thin") for row in some]
        label = key.replace("_", " ").capitalize()
        charts.append(
            Chart(title=label, kind="grouped bars", x=names, series=series, value_label=label)
        )
    return Study(
        title="Calibration",
        results={"classes": classes, "estimates": rows},
        main_table="estimates",
        untabled=["classes"],
        inputs=inputs,
        assumptions=assumptions,
        warnings=warnings,
        charts=charts,
    )


def settings_text(study: Study, settings: Settings) -> str:
    """A file for --config. It repeats the constants that the fitted values depend on."""
    lines = ["# Written by gridrisk calibrate."]
    for table in ("environment", "overload"):
        lines += ["", f"[{table}]"]
        lines += (f"{key} = {value!r}" for key, value in getattr(settings, table))
    notes = {(row["kind"], row["parameter"]): row for row in study["estimates"]}
    for kind, values in study["classes"].items():
        lines += ["", f"[classes.{kind}]"]
        for key, value in values.items():
            line = f"{key} = {float(value)!r}"
            if row := notes.get((kind, key)):
                line += f"  # data: {row['data']}"
                if row["low"] is not None:
                    line += f"; 95% interval {row['low']:.3g} to {row['high']:.3g}"
            lines.append(line)
    return "\n".join(lines) + "\n"
