"""Each class's parameters, fitted to a record of exposure and outages."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from riskcore.arrays import Floats
from riskcore.failure import fitting
from riskcore.failure.fitting import ENOUGH_FAILURES
from riskcore.failure.stress import event_hazard_per_h
from riskcore.network.kinds import KIND_NAMES
from riskcore.reports.study import Chart, Study
from riskcore.settings import Classes, DeviceClass, Settings
from riskcore.times import DAY_S, format_time
from riskcore.wording import listed
from stream.analysis.learning.exposure import AGE_POINTS, Record

CAUSES = ("storm", "lightning", "construction")
KEYS = ("failure_rate", *(f"{cause}_probability" for cause in CAUSES), "beta")
# The terms that each cause allows: ageing at the class's rate and at an own rate, then CAUSES.
_ALLOWED = {
    "ageing": [1, 1, 0, 0, 0],
    "overload": [1, 1, 0, 0, 0],
    "storm": [0, 0, 1, 0, 0],
    "lightning": [0, 0, 0, 1, 0],
    "construction": [0, 0, 0, 0, 1],
    "unknown": [1, 1, 1, 1, 1],
}
_MOST_CHANCE = 1 - 1e-9

Rows = list[dict[str, Any]]


def failure_weights(record: Record) -> tuple[Floats, Floats, Floats]:
    """By outage: its kind, its age point, and the weights of the terms that its cause allows."""
    at = np.array(record.at_outages).reshape(-1, 7)
    allowed = np.array([_ALLOWED[outage.cause] for outage in record.outages]).reshape(-1, 5)
    return at[:, 0], at[:, 1], at[:, 2:] * allowed


def calibrate(record: Record, settings: Settings) -> Study:
    kinds, ages, weights = failure_weights(record)
    limits, explained = settings.environment, weights.any(axis=1)
    durations_h = np.array([getattr(limits, f"{cause}_duration_h") for cause in CAUSES])
    rows: Rows = []
    for code, kind in enumerate(KIND_NAMES):
        if not (record.occasions[code, 0] and hasattr(settings.classes, kind)):
            continue
        start = _starting_values(getattr(settings.classes, kind), getattr(Classes(), kind))
        scale = np.append(start[0], event_hazard_per_h(start[1:4], 1.0) / durations_h)
        own = (kinds == code) & explained
        evidence = fitting.Evidence(
            AGE_POINTS,
            record.ageing[code] * [[scale[0]], [1]],
            record.hours[code] * scale[1:],
            ages[own],
            weights[own] * np.insert(scale, 1, 1.0),
        )
        found = fitting.fit(evidence, start[fitting.BETA])
        value, low, high = (
            _as_settings(v, scale, durations_h) for v in (found.value, found.low, found.high)
        )
        for which, key in enumerate(KEYS):
            has_data = np.isfinite(found.high[which]) and (
                key != "beta" or high[which] - low[which] < 1
            )
            thin = found.failures[which] < ENOUGH_FAILURES or (
                key == "beta" and high[which] - low[which] > 0.5
            )
            before = getattr(getattr(settings.classes, kind), key)
            rows.append(
                {
                    "kind": kind,
                    "parameter": key,
                    "value": float(value[which]) if has_data else before,
                    "low": float(low[which]) if has_data else None,
                    "high": float(high[which]) if has_data else None,
                    "before": before,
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
    warnings = [*record_warnings(record), *_unexplained(record, explained)]
    return calibration_study(rows, settings, describe_record(record), assumptions, warnings)


def _starting_values(given: DeviceClass, default: DeviceClass) -> Floats:
    """No multiple of 0 could be anything else."""
    return np.array([getattr(given, key) or getattr(default, key) for key in KEYS])


def _as_settings(fitted: Floats, scale: Floats, durations_h: Floats) -> Floats:
    rates = fitted[:4] * scale
    chances = np.minimum(-np.expm1(-rates[1:] * durations_h), _MOST_CHANCE)
    return np.array([rates[0], *chances, fitted[fitting.BETA]])


def describe_record(record: Record) -> dict[str, Any]:
    return {
        "From": format_time(record.start_s),
        "To": format_time(record.end_s),
        "Days": (record.end_s - record.start_s) / DAY_S,
        "Outages": len(record.outages),
        "Of unknown cause": sum(outage.cause == "unknown" for outage in record.outages),
    }


def record_warnings(record: Record) -> Iterator[str]:
    if not record.outages:
        yield "The history has no outage events. That is taken to mean that nothing failed."
    if record.weather_cover < 0.9:
        yield (
            f"Weather reports cover {record.weather_cover:.0%} of the time. The rest counts as "
            "calm, so its failures of unknown cause go into the base rate."
        )
    if dead := [f"{outage.device} at {format_time(outage.time_s)}" for outage in record.not_live]:
        yield (
            f"{len(dead):,} outages are left out, since the device was open, dead, a link or not "
            f"yet commissioned: {listed(dead, range(len(dead)))}."
        )


def _unexplained(record: Record, explained: Any) -> Iterator[str]:
    if len(lost := np.flatnonzero(~explained)):
        named = [f"{o.device} at {format_time(o.time_s)} ({o.cause})" for o in record.outages]
        yield (
            f"{len(lost):,} outages are left out, since nothing in the history exposed the "
            f"device to their cause: {listed(named, lost.tolist())}. The model cannot foresee such "
            "failures; check the weather feed and the [environment] onsets."
        )


def calibration_study(
    rows: Rows,
    settings: Settings,
    inputs: dict[str, Any],
    assumptions: list[str],
    warnings: list[str],
) -> Study:
    classes: dict[str, dict[str, float]] = {}
    for row in rows:
        values = classes.setdefault(
            row["kind"], getattr(settings.classes, row["kind"]).model_dump()
        )
        values[row["parameter"]] = row["value"]
    if thin := sum(row["data"] != "enough" for row in rows):
        warnings = [
            *warnings,
            f"Data is thin or absent for {thin} of {len(rows)} parameters: see the data column.",
        ]
    charts = []
    for key in KEYS:
        some = [row for row in rows if row["parameter"] == key and row["data"] != "none"]
        series = {
            side: [row[name] for row in some]
            for side, name in (("before", "before"), ("fitted", "value"))
        }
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
        lines += [
            "",
            f"[{table}]",
            *(f"{key} = {value!r}" for key, value in getattr(settings, table)),
        ]
    notes = {(row["kind"], row["parameter"]): row for row in study["estimates"]}
    for kind, values in study["classes"].items():
        lines += ["", f"[classes.{kind}]"]
        for key, value in values.items():
            row, note = notes.get((kind, key)), ""
            if row:
                interval = (
                    ""
                    if row["low"] is None
                    else f"; 95% interval {row['low']:.3g} to {row['high']:.3g}"
                )
                note = f"  # data: {row['data']}{interval}"
            lines.append(f"{key} = {float(value)!r}{note}")
    return "\n".join(lines) + "\n"
