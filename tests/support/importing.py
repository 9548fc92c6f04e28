"""Saving an importer's draft, and looking at the network that is read back."""

from collections import Counter

from riskcore.network.importers.protection import add_protection
from riskcore.network.importers.saving import save_checked
from riskcore.network.importers.tabulate import tabulate
from riskcore.network.kinds import KIND_NAMES
from tests.support.monitors import feed, service_of, weather


def saved(draft, folder, head_breakers=False, fuses=False, fuses_on=None, kw_per_customer=None):
    """The network, and the notes as one text."""
    add_protection(draft, head_breakers, fuses, fuses_on)
    network = save_checked(tabulate(draft, kw_per_customer, None), folder, True, draft.file)
    return network, "\n".join(draft.notes())


def device(network, name):
    row, devices = network.device_index[name], network.devices
    numbers = "length_km rating_a rating_kva r_ohm_km x_ohm_km voltage_kv normally_open"
    return {
        "kind": KIND_NAMES[devices.kind[row]],
        "ends": {network.nodes.ids[end[row]] for end in (devices.from_node, devices.to_node)},
        **{column: getattr(devices, column)[row] for column in numbers.split()},
    }


def kinds_of(network):
    return Counter(KIND_NAMES[kind] for kind in network.devices.kind)


def ranking_of(folder):
    service = service_of(folder)
    feed(service, weather(0, "default", wind_ms=25), at=0)
    return service.view.ranking(5)
