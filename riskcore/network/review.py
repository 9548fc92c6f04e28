"""Warnings about a usable network that may not be what its author meant."""

import numpy as np

from riskcore.errors import Problem
from riskcore.network.kinds import IS_LINE, IS_PROTECTIVE, IS_SWITCHING, Kind
from riskcore.network.model import Network
from riskcore.network.topology import Feeding
from riskcore.tables import Table
from riskcore.tables.vocabulary import squashed
from riskcore.wording import listed, quoted

MOST_LOOPS_DESCRIBED = 10
_EARLIEST_LIKELY_S = -2_177_452_800  # 1901; spreadsheets show a date of 0 as 1899 or 1900
# Distribution lines seldom pass these; the same lines in metres nearly always do.
LONGEST_LIKELY_LINE_KM = 100.0
LONGEST_LIKELY_MEDIAN_KM = 20.0


def review(network: Network, devices: Table, loads: Table, sources: Table) -> None:
    """Add a bounded number of warnings to the tables that `network` was built from."""
    if not len(loads):
        message = "There is no load, so every impact and risk is 0"
        loads.warnings.append(Problem(message, "Add a row for each", loads.file))
    _review_loops(network, devices)
    _review_islands(network, devices, loads)
    _review_lengths(network, devices)
    _review_protection(network, sources)
    _review_spellings(devices, "weather_zone", "feeder", "area")
    _review_spellings(loads, "sector")
    devices.warn(
        network.devices.normally_open & ~IS_SWITCHING[network.devices.kind],
        "normally_open",
        "These are normally open but are not switching devices, and are taken as ties",
        "If one cannot be closed to restore supply, set its transfer_kw to 0",
    )
    devices.warn(
        network.devices.commissioned_s < _EARLIEST_LIKELY_S,
        "commissioned",
        "These dates are before 1901 and look like stand-ins, but are used as ages",
        "Leave the cell empty if the date is unknown",
    )
    loads.warn(
        network.loads.peak_kw < network.loads.average_kw,
        "peak_kw",
        "These loads have a peak below their average",
        "Check both columns",
    )


def review_dates(network: Network, time_s: float) -> list[Problem]:
    """Warn of the devices that are commissioned after a time. Only the caller knows which time."""
    later = np.flatnonzero(network.devices.commissioned_s > time_s).tolist()
    message = (
        "These devices are not yet commissioned, and are scored at their useful-life rate: "
        + listed(network.devices.ids, later)
    )
    mend = "If they are in service, correct their commissioned dates"
    return [Problem(message, mend)] if later else []


def _review_loops(network: Network, table: Table) -> None:
    devices, topology = network.devices, network.topology
    self_loop = devices.from_node == devices.to_node
    message = "These devices join a node to itself and carry no load"
    table.warn(self_loop, "to_node", message, "Correct one end")
    closers = topology.loop_closers[~self_loop[topology.loop_closers]]
    mend = "Set normally_open on the device that is really open"
    feeding = Feeding.of(topology)
    for closer in closers[:MOST_LOOPS_DESCRIBED].tolist():
        members = list(dict.fromkeys([*feeding.loop_through(closer), closer]))
        ends = np.concatenate([devices.from_node[members], devices.to_node[members]])
        nodes, visits = np.unique(ends, return_counts=True)
        names = listed(devices.ids, members)
        if (visits == 1).any():
            joined = np.flatnonzero(np.isin(network.sources.node, nodes[visits == 1])).tolist()
            finding = f"A closed loop through {names} joins the sources "
            finding += listed(network.sources.ids, joined)
        elif len(members) == 2:
            finding = f"The parallel devices {names} form a closed loop"
        else:
            finding = f"The devices {names} form a closed loop"
        message = f"{finding}; {devices.ids[closer]} is taken as an open tie"
        table.warnings.append(table.problem(closer, "normally_open", message, mend))
    rest = np.zeros(network.size, dtype=np.bool_)
    rest[closers[MOST_LOOPS_DESCRIBED:]] = True
    table.warn(rest, "normally_open", "These close further loops and are taken as open ties", mend)


def _review_islands(network: Network, devices: Table, loads: Table) -> None:
    dead = ~network.topology.node_energised
    mend = "Check the node names and normally_open, or add a source"
    devices.warn(
        dead[network.devices.from_node] & dead[network.devices.to_node],
        "",
        "These devices are on a de-energised island, with no closed path to a source, "
        "and are not scored",
        mend,
    )
    unsupplied = dead[network.loads.node]
    loads.warn(
        unsupplied,
        "node",
        f"Loads of {network.loads.average_kw[unsupplied].sum():,.0f} kW in all are on a "
        "de-energised island and count in no impact",
        mend,
    )


def _review_lengths(network: Network, table: Table) -> None:
    is_line, length_km = IS_LINE[network.devices.kind], network.devices.length_km
    if not is_line.any():
        return
    all_suspect = np.median(length_km[is_line]) > LONGEST_LIKELY_MEDIAN_KM
    limit_km = LONGEST_LIKELY_MEDIAN_KM if all_suspect else LONGEST_LIKELY_LINE_KM
    table.warn(
        is_line & (length_km > limit_km),
        "length_km",
        f"These lengths are over {limit_km:g} km and look like metres",
        "If they are, divide them by 1,000",
    )
    table.warn(
        is_line & (length_km == 0) & np.isnan(network.devices.failure_rate),
        "length_km",
        "These lines have a length of 0, which makes their failure rate 0",
        "Give the length, or make them links",
    )


def _review_spellings(table: Table, *columns: str) -> None:
    """A device in the zone `North` gets none of the weather of `north`."""
    for column in columns:
        labels, first = table[column], dict[str, str]()
        for code, name in enumerate(labels.names):
            if (other := first.setdefault(squashed(name) or name, name)) != name:
                message = f"{quoted(name)} and {quoted(other)} are taken as different names"
                table.warn(labels.codes == code, column, message, "If they are one, spell it alike")
                break


def _review_protection(network: Network, table: Table) -> None:
    """Warn of sources from which no protective device can be reached."""
    devices, topology = network.devices, network.topology
    live, part = topology.device_live, topology.zone_root[topology.node_zone]
    protected, can_fail = np.zeros((2, len(topology.zone_root)), dtype=np.bool_)
    protected[part[devices.from_node[live & IS_PROTECTIVE[devices.kind]]]] = True
    can_fail[part[devices.from_node[live & (devices.kind != Kind.LINK)]]] = True
    table.warn(
        (can_fail & ~protected)[part[network.sources.node]],
        "node",
        "These sources have no protective device, so any fault interrupts all that they supply",
        "Add the breaker at the head of each feeder",
    )
