"""The columns of a network's tables. docs/network.md describes each."""

from riskcore.network.generators import GENERATOR_COLUMNS
from riskcore.network.kinds import KIND_NAMES
from riskcore.tables import Choice, Column, Count, Date, Flag, Label, Number, Text

# The fault traversal sums load as 64-bit integers of 1e-9 kW.
MOST_TOTAL_KW = 4e9
MOST_CUSTOMERS = 2_000_000_000
REQUIRED_TABLES = ("devices", "loads", "sources")


def network_columns(timezone: str) -> dict[str, tuple[Column, ...]]:
    identity = Text("id", required=True)
    node = Text("node", required=True)
    return {
        "devices": (
            identity,
            Choice("kind", KIND_NAMES, required=True),
            Text("from_node", required=True),
            Text("to_node", required=True),
            Number("length_km", least=0, most=1e6),
            Date("commissioned", timezone),
            Number.positive("rating_a", 1e9),
            Number.positive("rating_kva", 1e9),
            Flag("normally_open"),
            Flag("automated"),
            Number("transfer_kw", least=0, most=MOST_TOTAL_KW),
            Label("weather_zone", "default"),
            Number("failure_rate", least=0, most=1e6),
            Number.positive("repair_h", 1e6),
            Number("r_ohm_km", least=0, most=1e6),
            Number("x_ohm_km", least=0, most=1e6),
            Number.positive("voltage_kv", 1e4),
            Label("feeder"),
            Label("area"),
        ),
        "loads": (
            identity,
            node,
            Count("customers", most=MOST_CUSTOMERS, required=True),
            Number("average_kw", least=0, most=MOST_TOTAL_KW),
            Number("annual_kwh", least=0, most=1e14),
            Number("peak_kw", least=0, most=MOST_TOTAL_KW),
            Count("class1_customers", most=MOST_CUSTOMERS),
            Count("class2_customers", most=MOST_CUSTOMERS),
            Label("sector"),
            Number("shedding_weight", least=0, most=1e9),
            Number.positive("power_factor", 1),
        ),
        "sources": (identity, node),
        "generators": GENERATOR_COLUMNS,
        "nodes": (
            identity,
            Number("x"),
            Number("y"),
            Number("lon", least=-180, most=180),
            Number("lat", least=-90, most=90),
        ),
    }
