"""What would lower one device's risk now."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple, TypedDict

import numpy as np

from riskcore.arrays import Floats
from riskcore.errors import InputError, Problem
from riskcore.network.kinds import IS_LINE_OR_TRANSFORMER, State
from riskcore.restoration.demand import APPARENT_KVA, Demand
from stream.analysis.advice.moves import MOST_TRIALS, open_ties, switches_on_loop, trying
from stream.analysis.advice.safety import MoveLimits, Rehearsal
from stream.analysis.advice.what_if import Situation, assume_changes
from stream.engine.findings import named
from stream.engine.monitor import Monitor
from stream.engine.view import View

# A smaller share of the device's risk or loss is not worth an operator's time.
_LEAST_GAIN = 0.01
_MOST_LOAD_CHECKS = 50
_LEAST_KVA = 1e-6


class Relief(TypedDict):
    """One action, as a sentence and as what-if changes, and this device's figures after it."""

    action: str
    changes: list[dict[str, object]]
    risk_after: float
    customer_minutes_after: float


class _Action(NamedTuple):
    """A relief whose effect has yet to be worked out."""

    sentence: str
    changes: list[dict[str, object]]


class _Stake(NamedTuple):
    """One device's risk and expected loss."""

    risk: float
    customer_minutes: float

    @classmethod
    def of(cls, view: View, device: int, load_ratio: float | None = None) -> "_Stake":
        which, stress, failure = np.array([device]), view.stress, view.failure
        if load_ratio is not None:
            stress = replace(stress, load_ratio=np.broadcast_to(load_ratio, view.network.size))
        ageing = failure.ageing_term(view.now_s, which)
        chance = failure.probability(failure.total(ageing, stress, which))
        minutes = view.indicators.expected_loss(chance, which).customer_minutes
        return cls(float(chance[0] * view.impact[device]), float(minutes[0]))

    def improves_on(self, now: "_Stake") -> bool:
        """Impact stops at 1, so the loss may fall while the risk stays."""
        pairs = list(zip(self, now, strict=True))
        is_no_worse = all(new <= old * (1 + 1e-9) for new, old in pairs)
        return is_no_worse and any(new < old * (1 - _LEAST_GAIN) for new, old in pairs)


def relief_for(situation: Situation, device_id: str) -> list[Relief]:
    """The lowest risk first. Each is judged alone, and its figures are those of a what-if."""
    monitor = situation.monitor()
    view, device = monitor.view, monitor.network.device_index.get(device_id)
    if device is None:
        raise InputError(Problem(f"There is no device {device_id!r}", "Give an id of the network"))
    ends = view.network.devices.from_node[device], view.network.devices.to_node[device]
    is_live = view.interruption.node_live[list(ends)].all()
    if not (view.scored[device] and is_live) or device in view.faulted:
        return []
    now, found = _Stake.of(view, device), list[Relief]()
    for sentence, changes in [*_best_move(monitor, device, situation), *_easings(view, device)]:
        trial = situation.monitor()
        assume_changes(trial, changes)
        if (after := _Stake.of(trial.view, device)).improves_on(now):
            found.append(
                Relief(
                    action=sentence,
                    changes=changes,
                    risk_after=after.risk,
                    customer_minutes_after=after.customer_minutes,
                )
            )
    return sorted(found, key=lambda each: (each["risk_after"], each["customer_minutes_after"]))


def _easings(view: View, device: int) -> Iterator[_Action]:
    name = view.network.devices.ids[device]
    load_ratio, onset = view.stress.load_ratio[device], view.settings.overload.onset_ratio
    if load_ratio > onset:
        yield _Action(
            f"Bring the load of {name} down from {load_ratio:.0%} to {onset:.0%} of its rating.",
            [{"type": "loading", "device": name, "load_ratio": onset}],
        )
    if works := sorted(view.active_works(device)):
        yield _Action(
            f"Pause the work near {name}: {named(works)}.",
            [{"type": "construction", "id": work, "cancelled": True} for work in works],
        )


class _Transfers:
    """The load after a move of an open point, on the same terms as in a restoration plan."""

    def __init__(self, view: View) -> None:
        self._view, self._state = view, view.interruption.state
        self._demand = Demand(view.interruption, view.meters())
        self._before = self._demand.loading(self._demand.present)

    def _after(self, tie: int, switch: int) -> Floats:
        state = self._state.copy()
        state[[tie, switch]] = State.CLOSED, State.OPEN
        return self._demand.loading(self._demand.flows(state, self._demand.sources))

    def load_ratio(self, tie: int, switch: int, device: int) -> float:
        before, ratio = self._before[APPARENT_KVA, device], self._view.stress.load_ratio[device]
        after = self._after(tie, switch)[APPARENT_KVA, device]
        rating = self._demand.limit[APPARENT_KVA, device]
        if before > _LEAST_KVA:
            return round(float(ratio * after / before), 3)
        return round(float(after / rating if rating > 0 else ratio), 3)

    def unrated(self, tie: int, switch: int) -> int | None:
        """How many lines and transformers gain load with no known rating. None past a limit."""
        after, limit = self._after(tie, switch), self._demand.limit
        gains = after > self._before + _LEAST_KVA
        if (gains & (after > limit + _LEAST_KVA)).any():
            return None
        is_limiting = IS_LINE_OR_TRANSFORMER[self._view.network.devices.kind]
        return int((gains[APPARENT_KVA] & np.isnan(limit[APPARENT_KVA]) & is_limiting).sum())


def _best_move(monitor: Monitor, device: int, situation: Situation) -> Iterator[_Action]:
    view, ids = monitor.view, monitor.network.devices.ids
    limits, transfers = Rehearsal(view.interruption).limits(), _Transfers(view)
    now, tried = _Stake.of(view, device), []
    is_overloaded = view.stress.load_ratio[device] > view.settings.overload.onset_ratio
    chance = view.failure.probability(view.hazard())
    minutes = view.indicators.expected_loss(chance).customer_minutes
    for tie, switch, is_on_loop in _moves_near(view, device, limits)[:MOST_TRIALS]:
        ratio = transfers.load_ratio(tie, switch, device) if is_on_loop and is_overloaded else None
        with trying(monitor, tie, switch) as changed:
            after = _Stake.of(view, device, ratio)
            loss = view.indicators.expected_loss(chance[changed], changed).customer_minutes
        # Only an overload is a reason to make the network as a whole worse off.
        rise = float((loss - minutes[changed]).sum())
        eases_overload = ratio is not None and ratio < view.stress.load_ratio[device]
        if after.improves_on(now) and (rise <= 0 or eases_overload):
            tried.append((after, rise, tie, switch, is_on_loop))
    for _, rise, tie, switch, is_on_loop in sorted(tried)[:_MOST_LOAD_CHECKS]:
        if not limits.allows_move(tie, switch):
            continue
        if (unrated := transfers.unrated(tie, switch)) is None:
            continue
        sentence = f"Close {ids[tie]}, then open {ids[switch]}."
        changes: list[dict[str, object]] = [
            {"type": "switching", "device": ids[tie], "state": "closed"},
            {"type": "switching", "device": ids[switch], "state": "open"},
        ]
        # A what-if leaves readings alone, so the one that should follow is a change too.
        if is_on_loop and view.has_reading()[device]:
            ratio = transfers.load_ratio(tie, switch, device)
            changes.append({"type": "loading", "device": ids[device], "load_ratio": ratio})
            sentence += f" {ids[device]} would carry about {ratio:.0%} of its rating."
        if rise > 0:
            sentence += " The move raises the expected loss elsewhere."
        if unrated or not situation.is_whole:
            sentence += " Check the receiving feeder first: its ratings or load are not all known."
        yield _Action(sentence, changes)
        return


def _moves_near(view: View, device: int, limits: MoveLimits) -> list[tuple[int, int, bool]]:
    """Each tie and switch on a loop through the device's present feeder. Its own loops lead."""
    table, feeding = view.network.devices, view.supply.feeding
    paths = (feeding.path_to_root(int(end[device])) for end in (table.from_node, table.to_node))
    above, found = set[int]().union(*paths), []
    for tie in open_ties(view).tolist():
        if above.intersection(loop := feeding.loop_through(tie)):
            found += [(tie, each, device in loop) for each in switches_on_loop(view, tie, limits)]
    return sorted((move for move in found if move[1] != device), key=lambda move: not move[2])
