"""Balanced power flow of one radial circuit, on power-grid-model."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from power_grid_model import (
    ComponentType,
    DatasetType,
    LoadGenType,
    PowerGridModel,
    initialize_array,
)
from power_grid_model.errors import (  # type: ignore[attr-defined]
    IterationDiverge,
    MaxIterationReached,
    SparseMatrixError,
)

from riskcore.arrays import Floats

BASE_KV = 10.0
# A short-circuit power so high that the supply holds its voltage.
_STIFF_VA = 1e17
_KVAR_TOLERANCE = 0.05


@dataclass
class Circuit:
    """A tree of buses. Bus 0 is held at 1 pu; each other bus is fed from an earlier one."""

    parent: list[int] = field(default_factory=lambda: [-1])
    ohm: list[complex] = field(default_factory=lambda: [0j])
    kva: list[complex] = field(default_factory=lambda: [0j])

    def add_bus(self, parent: int, ohm: complex) -> int:
        self.parent.append(parent)
        self.ohm.append(ohm)
        self.kva.append(0j)
        return len(self.parent) - 1


class Flow(NamedTuple):
    """The solution of a power flow."""

    voltage_pu: Floats
    supplied_kva: complex


class Converter(NamedTuple):
    """The supplying terminal of a soft open point."""

    bus: int
    drawn_kw: float
    spare_kvar: float


def solve(circuit: Circuit, converters: list[Converter]) -> Flow | None:
    """The power flow of a circuit, or None if it does not converge.

    The converters give their spare reactive power, or the share of it that lifts one to 1 pu.
    """

    def giving(share: float) -> Flow | None:
        kva = list(circuit.kva)
        for bus, drawn_kw, spare_kvar in converters:
            kva[bus] += complex(drawn_kw, -share * spare_kvar)
        return _power_flow(circuit, kva)

    def is_too_high(flow: Flow) -> bool:
        return any(flow.voltage_pu[each.bus] > 1 for each in converters if each.bus)

    spare_kvar = sum(each.spare_kvar for each in converters if each.bus)
    if not spare_kvar:
        return giving(0.0)
    if (full := giving(1.0)) and not is_too_high(full):
        return full
    best, low, high = giving(0.0), 0.0, 1.0
    while (high - low) * spare_kvar > _KVAR_TOLERANCE:
        share = (low + high) / 2
        if (flow := giving(share)) and not is_too_high(flow):
            best, low = flow, share
        else:
            high = share
    return best


def _power_flow(circuit: Circuit, kva: list[complex]) -> Flow | None:
    count = len(kva)
    if count == 1:
        return Flow(np.ones(1), kva[0])
    buses, ohm, va = np.arange(count), np.array(circuit.ohm[1:]), 1e3 * np.array(kva)
    columns: dict[ComponentType, dict[str, object]] = {
        ComponentType.node: {"u_rated": 1e3 * BASE_KV},
        ComponentType.line: {
            "from_node": circuit.parent[1:],
            "to_node": buses[1:],
            "from_status": 1,
            "to_status": 1,
            "r1": ohm.real,
            "x1": ohm.imag,
            "c1": 0.0,
            "tan1": 0.0,
        },
        ComponentType.sym_load: {
            "node": buses,
            "status": 1,
            "type": LoadGenType.const_power,
            "p_specified": va.real,
            "q_specified": va.imag,
        },
        ComponentType.source: {"node": 0, "status": 1, "u_ref": 1.0, "sk": _STIFF_VA},
    }
    tables = {}
    for place, (kind, size) in enumerate(zip(columns, (count, count - 1, count, 1), strict=True)):
        tables[kind] = table = initialize_array(DatasetType.input, kind, size)
        for name, values in {"id": place * count + np.arange(size), **columns[kind]}.items():
            table[name] = values
    try:
        found = PowerGridModel(tables).calculate_power_flow(
            max_iterations=40, output_component_types=[ComponentType.node, ComponentType.line]
        )
    except (IterationDiverge, MaxIterationReached, SparseMatrixError):
        return None
    voltage_pu = found[ComponentType.node]["u_pu"]
    lost_va = 3 * (found[ComponentType.line]["i_from"] ** 2 * ohm).sum()
    if not (np.isfinite(voltage_pu).all() and np.isfinite(lost_va)):
        return None
    return Flow(voltage_pu, complex(va.sum() + lost_va) / 1e3)
