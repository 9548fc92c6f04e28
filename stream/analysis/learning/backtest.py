"""Scores each period's prediction against the outages that followed it."""

import math
from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from riskcore.arrays import Floats
from riskcore.errors import InputError, Problem
from riskcore.failure.model import sum_of
from riskcore.hazards import AGEING, CAUSE_NAMES, OUTAGE_CAUSES
from riskcore.network.kinds import IS_LINE, KIND_NAMES
from riskcore.reports.study import Chart, Study
from riskcore.times import HOUR_S, format_time
from stream.analysis.replay.run import Steps, replay_steps
from stream.engine.alerts.rows import CLEAR, FAULT, RAISE, AlertEvents
from stream.engine.monitor import Monitor
from stream.events.batch import Batch, Outage

PREDICTORS = ("model", "age only", "length only")
TOP_PERCENTS = (1, 5, 10)
_MEASURES = {"failures": "Failures caught", "minutes": "Customer-minutes caught"}
# The calibration table's bins are half a decade wide, from this expectation up.
_LEAST_DECADE, _BINS = -10, 24
# Predictions count as at least this, so that an unforeseen failure has a finite log score.
_LEAST_EXPECTATION = 1e-12


class Backtest:
    """Replays a history, and compares the model and two simple predictors with its outages."""

    def __init__(self, monitor: Monitor, outages: Sequence[Outage]) -> None:
        if not monitor.view.failure.is_hazard:
            raise InputError(
                Problem("The published model gives no probability to test", "Use --model hazard")
            )
        self._monitor, network = monitor, monitor.network
        first_causes = {(o.time_s, o.device): o for o in sorted(outages, reverse=True)}
        self._outages = sorted(first_causes.values())
        self._times_s = [outage.time_s for outage in self._outages]
        self._failed = network.rows_of([outage.device for outage in self._outages])
        self._ever_fails = np.isin(np.arange(network.size), self._failed)
        is_line, length_km = IS_LINE[network.devices.kind], network.devices.length_km
        self._length = np.where(
            is_line, length_km, length_km[is_line].mean() if is_line.any() else 1.0
        )
        self._expected_by_device = np.zeros(network.size)
        self._expected_by_cause = np.zeros(len(CAUSE_NAMES))
        self._bin_periods, self._bin_expected, self._bin_observed = np.zeros((3, _BINS))
        # By predictor: the sum of all its predictions, and of their logarithms at the outages.
        self._sums, self._log_sums = np.zeros((2, len(PREDICTORS)))
        # By predictor and top percent: how much of each measure those devices accounted for.
        self._caught = {what: np.zeros((len(PREDICTORS), len(TOP_PERCENTS))) for what in _MEASURES}
        self._minutes, self._unscored = 0.0, 0
        self._tested: list[int] = []
        self._alerts: defaultdict[tuple[int, int], list[list[float]]] = defaultdict(list)
        self._alerts_raised = 0
        monitor.on_alert_events(self._record_alerts)

    def run(
        self,
        blocks: Iterator[tuple[float, Batch]],
        steps: Steps,
        on_progress: Callable[[int], None],
    ) -> Study:
        ends_s = iter(steps)
        next(ends_s)
        self._unscored += self._times_s.count(steps.start_s)  # nothing came before to predict them
        for start_s in replay_steps(self._monitor, blocks, steps):
            if (end_s := next(ends_s, None)) is not None:
                self._score(start_s, end_s)
            on_progress(1)
        return self._study(steps)

    def _record_alerts(self, events: AlertEvents) -> None:
        facts, predicts = events.facts, events.facts.type != FAULT
        self._alerts_raised += int((events.action[predicts] == RAISE).sum())
        for item in np.flatnonzero(self._ever_fails[facts.device] & predicts).tolist():
            spans = self._alerts[int(facts.device[item]), int(facts.type[item])]
            if events.action[item] == RAISE:
                spans.append([facts.time_s, math.inf])
            elif events.action[item] == CLEAR:
                spans[-1][1] = facts.time_s

    def _score(self, start_s: float, end_s: float) -> None:
        """The monitor has seen nothing after `start_s`."""
        view = self._monitor.view
        share = view.scored * ((end_s - start_s) / HOUR_S / view.settings.horizon_h)
        terms = {name: term * share for name, term in view.terms().items()}
        expected = sum_of(terms)
        predictions = np.stack([expected, terms[AGEING.name], self._length * share])
        self._expected_by_device += expected
        self._expected_by_cause += [terms[name].sum() for name in CAUSE_NAMES]
        self._sums += predictions.sum(axis=1)
        decades = np.log10(np.maximum(expected, _LEAST_EXPECTATION)) - _LEAST_DECADE
        bins = np.clip(2 * decades, 0, _BINS - 1).astype(np.int64)
        self._bin_periods += np.bincount(bins, view.scored, _BINS)
        self._bin_expected += np.bincount(bins, expected, _BINS)
        first, last = (bisect_right(self._times_s, time_s) for time_s in (start_s, end_s))
        for outage in range(first, last):
            device = int(self._failed[outage])
            if not view.scored[device]:
                self._unscored += 1
                continue
            self._tested.append(outage)
            self._bin_observed[bins[device]] += 1
            self._log_sums += np.log(np.maximum(predictions[:, device], _LEAST_EXPECTATION))
            self._rank(device, predictions)

    def _rank(self, device: int, predictions: Floats) -> None:
        view, scored = self._monitor.view, self._monitor.view.scored
        minutes = view.indicators.expected_loss(np.ones(1), np.array([device])).customer_minutes[0]
        places = np.array(TOP_PERCENTS) / 100 * np.count_nonzero(scored)
        self._minutes += minutes
        for predictor, chance in enumerate(predictions):
            rankings = ("failures", chance, 1.0), ("minutes", chance * view.impact, minutes)
            for what, score, worth in rankings:
                above = ((score > score[device]) & scored).sum()
                equal = ((score == score[device]) & scored).sum()
                # Devices with the same score share the remaining places equally.
                self._caught[what][predictor] += worth * np.clip((places - above) / equal, 0, 1)

    def _study(self, steps: Steps) -> Study:
        network, count = self._monitor.network, len(self._tested)
        kinds = network.devices.kind
        expected_by_kind = np.bincount(kinds, self._expected_by_device, len(KIND_NAMES))
        observed_by_kind = np.bincount(kinds[self._failed[self._tested]], minlength=len(KIND_NAMES))
        causes = Counter(self._outages[outage].cause for outage in self._tested)
        by_cause = dict(zip(CAUSE_NAMES, self._expected_by_cause.tolist(), strict=True))
        calibration = self._calibration()
        scores = {name: self._scores(number) for number, name in enumerate(PREDICTORS)}
        results = {
            "summary": {
                "since": format_time(steps.start_s),
                "until": format_time(steps.end_s),
                "periods": len(steps) - 1,
                "expected_failures": float(self._sums[0]),
                "observed_failures": count,
            },
            "predictors": [{"predictor": name, **row} for name, row in scores.items()],
            "alerts": self._lead_times(),
            "kinds": [
                {"kind": kind, "expected": float(expected), "observed": int(observed)}
                for kind, expected, observed in zip(
                    KIND_NAMES, expected_by_kind, observed_by_kind, strict=True
                )
                if expected or observed
            ],
            "causes": [
                {"cause": cause, "expected": by_cause.get(cause), "observed": causes[cause]}
                for cause in OUTAGE_CAUSES
            ],
            "calibration": calibration,
        }
        warnings = [f"With only {count} outages, these figures mean little."] if count < 30 else []
        if self._unscored:
            warnings.append(
                f"{self._unscored:,} outages, at the start or of unscored devices, are left out."
            )
        return Study(
            title=f"Backtest of {network.name}",
            results=results,
            main_table="predictors",
            inputs={"Network": network.name, "Period (h)": steps.step_s / HOUR_S},
            assumptions=[
                "A period is predicted from the events dated up to its start.",
                "Settings calibrated on this same history will look better than they are.",
                "The baselines are scaled to the observed total, which favours them.",
                "Customer-minutes are the traversal's for each failure, not recorded ones.",
            ],
            warnings=warnings,
            charts=_charts(calibration, scores) if count else [],
        )

    def _calibration(self) -> list[dict[str, float]]:
        bins = np.column_stack([self._bin_periods, self._bin_expected, self._bin_observed])
        return [
            {
                "predicted_rate": expected / periods,
                "observed_rate": observed / periods,
                "expected": expected,
                "observed": int(observed),
                "device_periods": int(periods),
            }
            for periods, expected, observed in bins.tolist()
            if periods
        ]

    def _scores(self, predictor: int) -> dict[str, float | None]:
        count, total = len(self._tested), max(float(self._sums[predictor]), _LEAST_EXPECTATION)
        scale = 1.0 if PREDICTORS[predictor] == "model" else count / total
        log_sum = float(self._log_sums[predictor] - scale * total)
        row = {"log_score": log_sum / count + math.log(scale) if count else None}
        for what, whole in (("failures", count), ("minutes", self._minutes)):
            for percent, caught in zip(TOP_PERCENTS, self._caught[what][predictor], strict=True):
                row[f"{what}_top_{percent}"] = float(caught / whole) if whole else None
        return row

    def _lead_times(self) -> dict[str, float | None]:
        leads_h, useful = [], set[tuple[int, int, float]]()
        for outage in self._tested:
            device, time_s = int(self._failed[outage]), self._times_s[outage]
            opened = {
                (device, type_, since_s)
                for type_ in (0, 1)
                for since_s, until_s in self._alerts.get((device, type_), ())
                if since_s < time_s <= until_s
            }
            useful |= opened
            leads_h += [(time_s - min(alert[2] for alert in opened)) / HOUR_S] if opened else []
        return {
            "raised": self._alerts_raised,
            "followed_by_failure": len(useful),
            "failures_warned_of": len(leads_h),
            **{
                f"lead_p{p}_h": float(np.percentile(leads_h, p)) if leads_h else None
                for p in (10, 50, 90)
            },
        }


def _charts(
    calibration: list[dict[str, float]], scores: dict[str, dict[str, float | None]]
) -> list[Chart]:
    drawn = [row for row in calibration if row["observed"] and row["expected"]]
    predicted = [row["predicted_rate"] for row in drawn]
    observed = [row["observed_rate"] for row in drawn]
    spread = [row["observed_rate"] * min(1.96 / math.sqrt(row["observed"]), 0.95) for row in drawn]
    curve = Chart(
        title="Calibration, in the bins that had a failure",
        kind="lines",
        x=predicted,
        series={"observed": observed, "if calibrated": predicted},
        errors={"observed": spread},
        x_label="Predicted failures a device and period",
        value_label="Observed",
        log=True,
    )
    charts, tops = [curve], [f"top {percent}%" for percent in TOP_PERCENTS]
    for what, title in _MEASURES.items():
        series = {
            name: [100 * (row[f"{what}_top_{p}"] or 0) for p in TOP_PERCENTS]
            for name, row in scores.items()
        }
        charts.append(
            Chart(title=title, kind="grouped bars", x=tops, series=series, value_label="%")
        )
    return charts
