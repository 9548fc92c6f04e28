"""Feeders known by their totals, built out device by device for the exact evaluation.

`python -m tests.support.built_out` prints the tables of docs/estimate.md.
"""

import csv
import math
from itertools import accumulate, pairwise, product
from statistics import median

from riskcore import Settings, build_network
from riskcore.planning import compute_indices, estimate_feeders
from tests.support.processes import ROOT

# Qiu and Guan's tables 1 and 2.
PAPER = Settings(
    classes={
        "cable": {"failure_rate": 0.03, "repair_h": 8},
        "overhead": {"failure_rate": 0.22, "repair_h": 7},
        "transformer": {"failure_rate": 0.05, "repair_h": 5.5},
        "breaker": {"failure_rate": 0.008, "repair_h": 10},
        "switch": {"failure_rate": 0.005, "repair_h": 6.5},
        "fuse": {"failure_rate": 0.09, "repair_h": 4},
    },
    planning={"fuse_clearing_probability": 0.95},
)
INDICES = ("saifi", "saidi_h", "aens_kwh")
SHAPES = {
    "Even": {},
    "Load at the head": {"load_slope": -1},
    "Load at the far end": {"load_slope": 1},
    "Length at the head": {"length_slope": -1},
    "Length at the far end": {"length_slope": 1},
    "Branches nested": {"nested": True},
}


def paper_feeders():
    """The bundled example, with each tie's spare capacity worked out here."""
    text = (ROOT / "riskcore/examples/estimate/three-feeders.csv").read_text()
    rows = {
        row["id"]: {k: v if v[0].isalpha() else float(v) for k, v in row.items()}
        for row in csv.DictReader(text.splitlines())
    }
    for row in rows.values():
        tie = rows[row["tie_feeder"]]
        row["spare_kva"] = math.sqrt(3) * 10 * tie["rating_a"] / (0.8 * 0.9) - tie["installed_kva"]
    return list(rows.values())


def _weights(places, slope):
    """Shares that rise or fall in a straight line, fourfold from end to end."""
    last = max(max(places), 1)
    raw = [2.5 + 3 * slope * (place / last - 0.5) for place in places]
    return [weight / sum(raw) for weight in raw]


def _deal(total, weights):
    return [b - a for a, b in pairwise([0, *(round(total * w) for w in accumulate(weights))])]


def build_out(rows, settings=PAPER, **shape):
    devices, loads = [], []
    for row in rows:
        _add_feeder(devices, loads, row, **shape)
    return build_network(devices, loads, [{"id": "S", "node": "bus"}], settings=settings)


def _add_feeder(devices, loads, row, load_slope=0, length_slope=0, nested=False):
    name, rooms, branches = row["id"], int(row["rooms"]), int(row["branches"])
    kind = row.get("kind", "cable")

    def add(kind, node, **more):
        label = f"{name}-{len(devices):04}"
        device = {"id": label, "kind": kind, "from_node": node, "to_node": label, "feeder": name}
        devices.append(device | more)
        return label

    joins = [int((branch + 0.5) * rooms / branches) for branch in range(branches)]
    node, sites = add("breaker", "bus"), []
    for room, weight in enumerate(_weights(range(rooms), length_slope)):
        busbar = add("switch", add(kind, node, length_km=row["trunk_km"] * weight))
        sites.append((room, busbar))
        node = add("switch", busbar)
    trunk = list(sites)
    if row.get("spare_kva"):
        at = trunk[row["tie_room"] - 1][1] if "tie_room" in row else node
        add("switch", at, to_node="bus", normally_open=True, transfer_kw=0.9 * row["spare_kva"])
    for branch, join in enumerate(joins):
        room, tap = sites[-1] if nested and branch else trunk[join]
        length_km = (row["length_km"] - row["trunk_km"]) / branches
        sites.append((room, add("switch", add(kind, add("switch", tap), length_km=length_km))))

    sites.sort()
    weights = _weights([room for room, _ in sites], load_slope)
    counts = _deal(row["transformers"] - len(sites), weights)
    customers = _deal(row["customers"], weights)
    for (_, busbar), weight, extra, served in zip(sites, weights, counts, customers, strict=True):
        for some in _deal(served, [1 / (extra + 1)] * (extra + 1)):
            node = add("transformer", add("fuse", busbar))
            load_kw = 0.9 * row["installed_kva"] * weight / (extra + 1)
            loads.append({"id": node, "node": node, "customers": some, "average_kw": load_kw})


def errors(rows, published=False, **shape):
    """Of the estimate against the exact figure, in percent: by feeder, then for the system."""
    exact = compute_indices(build_out(rows, **shape))
    estimate = estimate_feeders(rows, published=published)
    by_name = {row["feeder"]: row for row in exact["feeders"]} | {"System": exact["system"]}
    found = {row["feeder"]: row for row in estimate["feeders"]} | {"System": estimate["system"]}
    return {
        name: [100 * (row[index] / by_name[name][index] - 1) for index in INDICES]
        for name, row in found.items()
    }


def _line(label, figures):
    return "| " + " | ".join([label, *(f"{figure:+.1f}" for figure in figures)]) + " |"


def measured_lines():
    feeders = paper_feeders()
    yield from (_line(name, found) for name, found in errors(feeders).items())
    yield _line("System, `--published`", errors(feeders, published=True)["System"])

    # Many customers, so that rounding them does not hide the shape.
    many = [row | {"customers": 1200 * row["customers"]} for row in feeders]
    untied = [row | {"spare_kva": 0} for row in many]
    for label, shape in SHAPES.items():
        found = [errors(rows, **shape) for rows in (many, untied)]
        worst = [max((e[1] for e in each.values()), key=abs) for each in found]
        yield _line(label, [*found[0]["System"], worst[0], found[1]["System"][1], worst[1]])

    for label, spares in {"No tie": [0], "Partial": [0.25, 0.5, 0.75], "Full": [1]}.items():
        layouts = product(many, range(2, 7), range(1, 4), spares)
        rows = [
            row
            | {"id": f"L{number}", "rooms": rooms, "branches": branches, "tie_feeder": None}
            | {"spare_kva": spare * row["installed_kva"] * 1.0001}
            for number, (row, rooms, branches, spare) in enumerate(layouts)
            if rooms + branches <= row["transformers"]
        ]
        saidi = [e[1] for name, e in errors(rows).items() if name != "System"]
        within = sum(abs(error) <= 5 for error in saidi)
        yield _line(f"{label} | {within} of {len(saidi)}", [min(saidi), median(saidi), max(saidi)])


if __name__ == "__main__":
    print("\n".join(measured_lines()))
