"""Which moves of an open point would lower the expected loss most."""

from typing import Any, NamedTuple

import numpy as np

from riskcore.arrays import Floats, Ints
from riskcore.impact.backup import overloaded_ties
from riskcore.impact.live import LiveImpact
from riskcore.network.kinds import IS_SWITCHING, Kind, State
from stream.engine.monitor import Monitor
from stream.views.totals import feeder_totals

MOST_TRIALS, MOST_EACH_WAY, MOST_MOVES = 400, 25, 10
_CAN_OPEN = (Kind.SWITCH, Kind.SOP, Kind.RECLOSER, Kind.BREAKER)
_LEAST_GAIN = 1e-6  # of the expected loss


class _Move(NamedTuple):
    saved: float
    tie: int
    switch: int


def propose_moves(monitor: Monitor, feeder_count: int) -> list[dict[str, Any]]:
    """For each tie of the riskiest feeders, its best move. The monitor is left as it was.

    A move closes a tie and opens a switch on the loop that this makes, so the network stays radial
    and nobody loses supply. No tie may end up further past its capacity.
    """
    network, live, failure = monitor.network, monitor.scorer.outage, monitor.scorer.failure
    stress = monitor.conditions.stress
    chance = failure.probability(failure.total(failure.ageing_term(monitor.now_s), stress))
    minutes = live.indicators.customer_hours * 60
    least = _LEAST_GAIN * float(chance @ minutes)
    overloaded = overloaded_ties(network, live.state, live.closed_at_s)
    moves, trials = [], 0
    for tie in _ties_of_worst_feeders(monitor, feeder_count):
        if trials >= MOST_TRIALS:
            break
        tried = []
        for switch in _switches_on_loop(monitor, tie):
            undo, changed = _make(live, tie, switch, monitor.now_s)
            after = live.indicators.customer_hours[changed] * 60
            tried.append(_Move(float(chance[changed] @ (minutes[changed] - after)), tie, switch))
            live.switch(*undo)
        trials += len(tried)
        for move in sorted((move for move in tried if move.saved > least), reverse=True):
            undo = _make(live, tie, move.switch, monitor.now_s)[0]
            now = overloaded_ties(network, live.state, live.closed_at_s)
            live.switch(*undo)
            if all(kw <= overloaded.get(other, 0) for other, kw in now.items()):
                moves.append(move)
                break
    ids, limited = network.devices.ids, np.isfinite(network.devices.transfer_kw)
    return [
        {
            "close": ids[tie],
            "open": ids[switch],
            "feeder": network.feeders[switch],
            "customer_minutes_saved": saved,
            "optimistic": bool(limited[tie] and not limited[switch]),
        }
        for saved, tie, switch in sorted(moves, reverse=True)[:MOST_MOVES]
    ]


def _make(
    live: LiveImpact, tie: int, switch: int, now_s: float
) -> tuple[tuple[Ints, Any, Floats], Ints]:
    pair = np.array([tie, switch])
    undo = pair, live.state[pair], live.closed_at_s[pair]
    states = np.array([State.CLOSED, State.OPEN], dtype=np.int8)
    return undo, live.switch(pair, states, np.array([now_s + 1, -np.inf]))


def _ties_of_worst_feeders(monitor: Monitor, count: int) -> list[int]:
    network, live = monitor.network, monitor.scorer.outage
    table, feeding = network.devices, live.feeding
    ends = np.stack([table.from_node, table.to_node])
    is_open = IS_SWITCHING[table.kind] & (live.state == State.OPEN.value)
    ties = np.flatnonzero(is_open & feeding.node_energised[ends].all(axis=0))
    feed = feeding.node_feed[ends[:, ties]]
    sides = np.where(feed >= 0, network.feeders.codes[feed], -1)
    worst = np.argsort(-feeder_totals(monitor).risk, kind="stable")[:count]
    return list(dict.fromkeys(t for f in worst for t in ties[(sides == f).any(axis=0)].tolist()))


def _switches_on_loop(monitor: Monitor, tie: int) -> list[int]:
    """Those nearest the tie, each way. The device at each end stays closed if it is a breaker."""
    kind, loop = monitor.network.devices.kind, monitor.scorer.outage.feeding.loop_through(tie)
    found = []
    for way in (loop[: loop.index(tie)][::-1], loop[loop.index(tie) + 1 :]):
        switches = [device for device in way if kind[device] in _CAN_OPEN]
        if switches and kind[switches[-1]] == Kind.BREAKER:
            switches.pop()
        found += switches[:MOST_EACH_WAY]
    return found
