"""The storm's fault: which line fails, and the switching from its trip back to the state before."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from riskcore.arrays import Codes, Floats
from riskcore.network.allocation import LiveFlows
from riskcore.network.kinds import IS_LINE, IS_PROTECTIVE, IS_SWITCHING, Kind, State
from riskcore.network.model import Network
from riskcore.network.ratings import ratings_of
from riskcore.network.topology import Feeding, build_topology
from stream.analysis.advice.restoration import Circumstances, advise
from stream.engine.monitor import Monitor
from stream.events.decoder import Decoder


class Move(NamedTuple):
    """Closing or opening one device."""

    device: int
    closes: bool


class Failure(NamedTuple):
    """A line, and the breaker or recloser that its fault trips."""

    line: int
    breaker: int


def after(state: Codes, moves: Sequence[Move]) -> Codes:
    state = state.copy()
    for device, closes in moves:
        state[device] = State.CLOSED if closes else State.OPEN
    return state


def flows_in(network: Network, state: Codes) -> LiveFlows:
    return LiveFlows(network, ratings_of(network), Feeding.of(build_topology(network.graph, state)))


def choose_failure(network: Network, state: Codes, gust_ms: Floats) -> Failure | None:
    """An exposed line whose restoration has much to show. None if only fuses protect the lines."""
    devices, flows = network.devices, flows_in(network, state)
    tree = flows.tree
    is_device, kind = tree.device >= 0, devices.kind[tree.device]
    places = np.arange(len(tree.node))
    protection, switch = (
        tree.most_above(np.where(is_device & table[kind], places, -1.0)).astype(np.int64)
        for table in (IS_PROTECTIVE, IS_SWITCHING)
    )
    can_trip = (protection >= 0) & (kind[protection] != Kind.FUSE) & ~tree.on_loop[protection]
    lines = np.flatnonzero(is_device & IS_LINE[kind] & can_trip & (flows.load_below > 0))
    if not len(lines):
        return None
    ties = np.flatnonzero(state == State.OPEN)
    ends = np.concatenate([devices.from_node[ties], devices.to_node[ties]])
    # A tie helps if a switch parts it from the line.
    at_tie = tree.at_nodes(ends, np.ones(len(ends)), np.maximum, 0) > 0
    has_tie_beyond = tree.most_below(np.where(at_tie, switch, -1.0)) > places
    least_telling_first = (
        np.nan_to_num(devices.length_km[tree.device]),
        gust_ms[tree.device],
        switch != protection,
        has_tie_beyond,
        kind[protection] == Kind.BREAKER,
        kind == Kind.OVERHEAD,
    )
    best = lines[np.lexsort([key[lines] for key in least_telling_first])[-1]]
    return Failure(int(tree.device[best]), int(tree.device[protection[best]]))


def advised_moves(network: Network, events: Sequence[bytes], time_s: float) -> list[Move]:
    """The restoration plan that the service gives after these events."""
    monitor = Monitor(network)
    monitor.offer(Decoder(network).decode(events))
    monitor.jump(time_s)
    steps = advise(Circumstances.of(monitor.view))["steps"]
    return [Move(network.device_index[step["device"]], step["action"] == "close") for step in steps]


def way_back(network: Network, state: Codes, wanted: Codes) -> list[list[Move]]:
    """Groups of moves that close no loop. A tie opens only with the closing that replaces it."""

    def loops(moves: list[Move]) -> int:
        return len(build_topology(network.graph, after(state, moves)).loop_closers)

    moves = [Move(d, wanted[d] == State.CLOSED) for d in np.flatnonzero(state != wanted).tolist()]
    moves.sort(key=lambda move: bool(network.devices.normally_open[move.device]))  # ties last
    groups, allowed = [], len(build_topology(network.graph, wanted).loop_closers)
    while moves:
        closings = [[move] for move in moves if move.closes]
        swaps = [[move, *closing] for move in moves if not move.closes for closing in closings]
        groups.append(next((each for each in closings + swaps if loops(each) <= allowed), moves))
        state, moves = after(state, groups[-1]), [move for move in moves if move not in groups[-1]]
    return groups
