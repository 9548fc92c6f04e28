"""A network's impedances and powers, with stated defaults where its tables give none."""

from typing import NamedTuple

import numpy as np

from riskcore.arrays import filled
from riskcore.network.kinds import IS_LINE, Kind
from riskcore.network.model import Network
from riskcore.network.ratings import voltage_levels
from riskcore.planning.voltage.flow import BASE_KV
from riskcore.wording import listed

DEFAULT_KV = 11.0
DEFAULT_POWER_FACTOR = 0.95
# Round figures for aluminium conductors of about 120 mm² overhead and 185 mm² in cable.
OVERHEAD_OHM_KM = 0.27 + 0.35j
CABLE_OHM_KM = 0.16 + 0.10j
# A line below this counts as having no impedance, or the power flow would be ill-conditioned.
_LEAST_OHM = 1e-5


class Electrical(NamedTuple):
    """The data of a power flow, and the defaults that were assumed for it."""

    device_ohm: list[complex]  # referred to BASE_KV
    node_kva: list[complex]  # net of local generation
    assumptions: list[str]
    warnings: list[str]


def describe_electrically(network: Network, generation_share: float) -> Electrical:
    devices, loads = network.devices, network.loads
    line = IS_LINE[devices.kind]
    usual = np.where(devices.kind == Kind.CABLE.value, CABLE_OHM_KM, OVERHEAD_OHM_KM)
    ohm_km = filled(devices.r_ohm_km, usual.real) + 1j * filled(devices.x_ohm_km, usual.imag)
    _, lowest_kv, highest_kv = voltage_levels(network)
    kv = filled(devices.voltage_kv, filled(lowest_kv, DEFAULT_KV))
    ohm = np.where(line, ohm_km * devices.length_km * (BASE_KV / kv) ** 2, 0)
    ohm[np.abs(ohm) < _LEAST_OHM] = 0

    kvar_per_kw = np.tan(np.arccos(filled(loads.power_factor, DEFAULT_POWER_FACTOR)))
    kva = np.zeros(len(network.nodes.ids), dtype=np.complex128)
    np.add.at(kva, loads.node, loads.average_kw * (1 - generation_share + 1j * kvar_per_kw))

    no_impedance = line & np.isnan(devices.r_ohm_km + devices.x_ohm_km)
    defaults = {
        f"lines lack r_ohm_km or x_ohm_km, taken as {_ohms(OVERHEAD_OHM_KM)} overhead and "
        f"{_ohms(CABLE_OHM_KM)} in cable": no_impedance[line],
        f"lines have no voltage_kv on their level, taken as {DEFAULT_KV:g} kV": np.isnan(
            lowest_kv[line]
        ),
        f"loads have no power_factor, taken as {DEFAULT_POWER_FACTOR:g} lagging": np.isnan(
            loads.power_factor
        ),
    }
    assumptions = [
        f"{lacking.sum():,} of {len(lacking):,} {text}."
        for text, lacking in defaults.items()
        if lacking.any()
    ]
    warnings = []
    if no_impedance.any() or np.isnan(lowest_kv[line]).any():
        warnings.append(
            "The voltage check rests on assumed impedances or voltages. "
            "Give r_ohm_km, x_ohm_km and voltage_kv before acting on its limits."
        )
    if mixed := np.flatnonzero(line & (highest_kv > 1.1 * lowest_kv)).tolist():
        warnings.append(
            "Different voltage_kv meet with no transformer between them. Each of these lines "
            f"keeps its own, or else takes the lowest: {listed(devices.ids, mixed)}."
        )
    return Electrical(ohm.tolist(), kva.tolist(), assumptions, warnings)


def _ohms(value: complex) -> str:
    return f"{value.real:g} + j{value.imag:g} Ω/km"
