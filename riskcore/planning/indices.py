"""The exact reliability indices of a network."""

import numpy as np

from riskcore.arrays import Floats
from riskcore.failure.parameters import repair_h
from riskcore.network.kinds import IS_LINE, KIND_NAMES
from riskcore.network.model import Network
from riskcore.planning.analytic import Day, DeviceShares, evaluate, study_day, yearly_rates
from riskcore.planning.charts import CUSTOMER_HOURS_UNIT, HOURS_UNIT, worst_bars
from riskcore.planning.costs import load_costs
from riskcore.planning.results import DeviceContribution
from riskcore.planning.summary import summarise, supplied_loads
from riskcore.reports.study import Study
from riskcore.wording import listed

ASSUMPTIONS = (
    "One fault at a time, in the normal switch state, at average load.",
    "Failure rates are those of age on the study's date. Weather, overload, works and planned "
    "outages add nothing.",
    "Interruptions of five minutes or less count in MAIFI and the cost, and in no other index.",
)


def compute_indices(
    network: Network, *, date: Day = None, top: int = 20, check_voltage: bool = False
) -> Study:
    """Exact yearly indices by load, feeder, area and system.

    SAIFI and MAIFI are interruptions per customer a year. `_h` is hours and `_kwh` is energy.

    Args:
        network: the network to study, in its normal switch state.
        date: the day that sets the devices' ages, such as "2030-01-01"; today by default.
        top: how many of the devices that cause most customer-hours to list; 0 for all.
        check_voltage: limits transfers by power flow, and adds the table `ties`.

    >>> from riskcore import read_network
    >>> round(compute_indices(read_network("rbts-bus2"))["system"]["saifi"], 3)
    0.248
    """
    rates, costs = yearly_rates(network, date), load_costs(network)
    limits = None
    if check_voltage:
        from riskcore.planning.voltage.limits import limit_transfers

        limits = limit_transfers(network)
        network = limits.network
    by_load, by_device = evaluate(network, rates, costs)
    tables, devices = summarise(network, by_load), _device_rows(network, rates, by_device, top)
    by_kind = np.bincount(network.devices.kind, by_device.customer_hours, len(KIND_NAMES))
    kinds = [{"kind": kind, "hours": h} for kind, h in zip(KIND_NAMES, by_kind, strict=True) if h]
    return Study(
        title=f"Reliability indices of {network.name}",
        results={**tables, "devices": devices, **({"ties": limits.rows} if limits else {})},
        main_table="loads",
        inputs=describe_inputs(network, date),
        assumptions=[*ASSUMPTIONS, *costs.assumptions, *(limits.assumptions if limits else ())],
        warnings=[
            *unsupplied_warnings(network),
            *costs.warnings,
            *(limits.warnings if limits else ()),
        ],
        charts=[
            worst_bars("Feeders with the highest SAIDI", tables["feeders"], "saidi_h", HOURS_UNIT),
            worst_bars("Causes, by kind of device", kinds, "hours", CUSTOMER_HOURS_UNIT),
            worst_bars("Loads longest without supply", tables["loads"], "outage_h", HOURS_UNIT),
            worst_bars("Devices that cause most", devices, "customer_hours", CUSTOMER_HOURS_UNIT),
        ],
    )


def describe_inputs(network: Network, date: Day) -> dict[str, object]:
    settings, loads = network.settings, network.loads
    inputs: dict[str, object] = {
        "Network": f"{network.name}: {network.size:,} devices, {len(loads.ids):,} loads, "
        f"{loads.customers.sum():,} customers, {loads.average_kw.sum():,.0f} kW on average",
        "Date": study_day(network, date).date().isoformat(),
        "Bathtub curve": settings.model,
        "Isolation (h)": settings.restoration.isolation_h,
        "Transfer (h)": settings.restoration.transfer_h,
        "Automated switching (h)": settings.restoration.automated_h,
        "Chance that a fuse clears": settings.planning.fuse_clearing_probability,
    }
    kind, rates, repairs_h = network.devices.kind, network.devices.failure_rate, repair_h(network)
    for code in np.flatnonzero(np.bincount(kind)).tolist():
        if values := getattr(settings.classes, name := KIND_NAMES[code], None):
            rows, per = np.flatnonzero(kind == code), "km-year" if IS_LINE[code] else "year"
            own, hours = int(np.count_nonzero(~np.isnan(rates[rows]))), repairs_h[rows]
            by_class = f"{len(rows) - own:,} fail {values.failure_rate:g} times a {per}"
            parts = [by_class] * (own < len(rows)) + [f"{own:,} have their own rate"] * bool(own)
            span = " to ".join(dict.fromkeys(f"{h:g}" for h in (hours.min(), hours.max())))
            inputs[f"Kind {name}"] = f"{'; '.join(parts)}; {span} h to repair"
    return inputs


def unsupplied_warnings(network: Network) -> list[str]:
    dead = np.flatnonzero(~supplied_loads(network)).tolist()
    names = listed(network.loads.ids, dead)
    return [f"These loads have no supply and are left out of every index: {names}."] if dead else []


def _device_rows(
    network: Network, rates: Floats, shares: DeviceShares, top: int
) -> list[DeviceContribution]:
    hours = shares.customer_hours
    devices, total_h = np.flatnonzero((hours > 0) | (shares.ens_kwh > 0)), float(hours.sum())
    if 0 < top < len(devices):
        devices = devices[hours[devices] >= np.partition(hours[devices], -top)[-top]]
    devices = devices[np.lexsort((network.id_rank[devices], -hours[devices]))][: top or None]
    return [
        {
            "device": network.devices.ids[device],
            "kind": KIND_NAMES[network.devices.kind[device]],
            "feeder": network.feeders[device],
            "failure_rate": float(rates[device]),
            "customer_interruptions": float(shares.customer_interruptions[device]),
            "customer_hours": float(hours[device]),
            "ens_kwh": float(shares.ens_kwh[device]),
            "saidi_share": float(hours[device]) / (total_h or 1.0),
        }
        for device in devices.tolist()
    ]
