"""Which moves of an open point would lower the expected loss most."""

from contextlib import AbstractContextManager
from typing import TypedDict

import numpy as np

from riskcore.arrays import Ints
from riskcore.impact.backup import overloaded_ties
from riskcore.network.kinds import IS_SWITCHING, Kind, State
from stream.analysis.advice.safety import MoveLimits
from stream.engine.monitor import Monitor
from stream.engine.view import View
from stream.views.totals import feeder_totals

MOST_TRIALS, MOST_EACH_WAY, MOST_MOVES = 400, 25, 10
_CAN_OPEN = (Kind.SWITCH, Kind.SOP, Kind.RECLOSER, Kind.BREAKER)
_LEAST_GAIN = 1e-6  # of the expected loss


class Move(TypedDict):
    """Closing a tie and opening a switch. It is `optimistic` if only the tie has a limit."""

    close: str
    open: str
    feeder: str
    customer_minutes_saved: float
    optimistic: bool


def propose_moves(monitor: Monitor, feeder_count: int, limits: MoveLimits) -> list[Move]:
    """For each tie of the riskiest feeders, its best move. The monitor is left as it was.

    A move closes a tie and opens a switch on the loop that this makes, so the network stays radial
    and nobody loses supply. No tie may end up further past its capacity.
    """
    view, network = monitor.view, monitor.network
    chance = view.failure.probability(view.hazard())
    minutes = view.indicators.expected_loss(chance).customer_minutes
    least = _LEAST_GAIN * float(minutes.sum())
    overloaded = overloaded_ties(network, view.state, view.closed_at_s)
    moves, trials = [], 0
    for tie in _ties_of_worst_feeders(view, feeder_count):
        if trials >= MOST_TRIALS:
            break
        tried = []
        for switch in switches_on_loop(view, tie, limits):
            with trying(monitor, tie, switch) as changed:
                after = view.indicators.expected_loss(chance[changed], changed).customer_minutes
            tried.append((float((minutes[changed] - after).sum()), switch))
        trials += len(tried)
        for saved, switch in sorted(tried, reverse=True):
            if saved <= least:
                break
            if not limits.allows_move(tie, switch):
                continue
            with trying(monitor, tie, switch):
                now = overloaded_ties(network, view.state, view.closed_at_s)
            if all(kw <= overloaded.get(other, 0) for other, kw in now.items()):
                moves.append((saved, tie, switch))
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


def trying(monitor: Monitor, tie: int, switch: int) -> AbstractContextManager[Ints]:
    states = np.array([State.CLOSED, State.OPEN], dtype=np.int8)
    closed_at_s = np.array([monitor.now_s + 1, -np.inf])
    return monitor.trial_switching(np.array([tie, switch]), states, closed_at_s)


def open_ties(view: View) -> Ints:
    """The open switching devices that are energised on both sides, by the reported state."""
    table, energised = view.network.devices, view.supply.feeding.node_energised
    is_open = IS_SWITCHING[table.kind] & (view.state == State.OPEN.value)
    return np.flatnonzero(is_open & energised[table.from_node] & energised[table.to_node])


def _ties_of_worst_feeders(view: View, count: int) -> list[int]:
    network, table, ties = view.network, view.network.devices, open_ties(view)
    feed = view.supply.feeding.node_feed[np.stack([table.from_node[ties], table.to_node[ties]])]
    sides = np.where(feed >= 0, network.feeders.codes[feed], -1)
    worst = np.argsort(-feeder_totals(view).risk, kind="stable")[:count]
    return list(dict.fromkeys(t for f in worst for t in ties[(sides == f).any(axis=0)].tolist()))


def switches_on_loop(view: View, tie: int, limits: MoveLimits) -> list[int]:
    """The switches nearest the tie on each side, except a breaker at either end of the loop."""
    table, feeding = view.network.devices, view.supply.feeding
    one, other = (feeding.path_to_root(int(end[tie])) for end in (table.from_node, table.to_node))
    if not limits.allows_path([*one, tie, *other]):
        return []
    kind, loop, found = table.kind, feeding.loop_through(tie), []
    for way in (loop[: loop.index(tie)][::-1], loop[loop.index(tie) + 1 :]):
        switches = [device for device in way if kind[device] in _CAN_OPEN]
        if switches and kind[switches[-1]] == Kind.BREAKER:
            switches.pop()
        found += switches[:MOST_EACH_WAY]
    return found
