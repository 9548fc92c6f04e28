"""The paper's findings, tested on a study's results, and the report's charts."""

from typing import Any

from riskcore.planning.charts import bars, worst_bars
from riskcore.planning.composite.tables import Rows
from riskcore.reports.study import Chart

_NOISE = 1e-9


def findings(results: dict[str, Any]) -> Rows:
    """Each compares a figure `before` and `after` the change that it names."""
    rows: Rows = []

    def test(claim: str, figure: str, before: float, after: float, way: str) -> None:
        rise = 0.0 if abs(after - before) <= _NOISE * abs(before) else after - before
        holds = {">": rise > 0, ">=": rise >= 0, "<": rise < 0, "<=": rise <= 0}[way]
        rows.append(
            {"finding": claim, "figure": figure, "before": before, "after": after, "holds": holds}
        )

    def total(table: Rows, key: str) -> float:
        return float(sum(row[key] for row in table))

    if results["schemes"]:
        first, second, third = results["schemes"]
        for row in (second, third):
            claim = f"Scheme {row['scheme']} cuts at least as much as continuous shedding"
            test(claim, "eens_mwh", first["eens_mwh"], row["eens_mwh"], ">=")
        test("Scheme 3 costs no more than scheme 2", "cost", second["cost"], third["cost"], "<=")
    buses = results["distribution"]
    customers = total(buses, "customers") or 1.0
    saifi = [sum(r[k] * r["customers"] for r in buses) for k in ("saifi_before", "saifi_after")]
    claim = "Transmission worsens distribution"
    test(claim, "saifi", saifi[0] / customers, saifi[1] / customers, ">")
    test(claim, "ens_mwh", total(buses, "ens_mwh_before"), total(buses, "ens_mwh_after"), ">")
    before, after = results["transmission_alone"], results["transmission"]
    for key in ("lolf", "lole_h", "eens_mwh"):
        test("Distribution worsens transmission", key, before[key], after[key], ">")
    claim = "Distribution faults shorten the mean loss"
    test(claim, "lold_h", before["lold_h"], after["lold_h"], "<")
    if ties := results["ens_by_ties"]:
        for key, other in (("no_ties_mwh", "no ties"), ("switches_mwh", "tie switches")):
            claim = f"Soft open points lose less than {other}"
            test(claim, "ens_mwh", total(ties, key), total(ties, "sops_mwh"), "<")
    if local := results.get("with_generation"):
        claim = "Local generation lowers energy not supplied"
        test(claim, "eens_mwh", after["eens_mwh"], local["transmission"]["eens_mwh"], "<")
        own = (total(table, "ens_mwh_before") for table in (buses, local["distribution"]))
        test("Local generation helps transfers", "ens_mwh", next(own), next(own), "<")
    return rows


def charts(results: dict[str, Any]) -> list[Chart]:
    classes, buses, unit = results["classes"], results["distribution"], "MWh a year"
    named = [{"bus": f"Bus {row['bus']}", "eens_mwh": row["eens_mwh"]} for row in results["buses"]]
    found = [
        bars("Energy not supplied, by class of outage", classes, "eens_mwh", unit),
        worst_bars("Buses that shed most", named, "eens_mwh", unit),
    ]
    if results["contingencies"]:
        title = "Enumerated outages that lose most"
        found.append(worst_bars(title, results["contingencies"], "eens_mwh", unit))
    if schemes := results["schemes"]:
        costs = [{"name": f"{r['scheme']}: {r['name']}", "cost": r["cost"] / 1e6} for r in schemes]
        found.append(bars("Cost of shedding, by scheme", costs, "cost", "Millions a year"))
    if buses:
        parts = [
            {
                "bus": f"Bus {row['bus']}",
                "own": row["saifi_before"],
                "added": row["saifi_after"] - row["saifi_before"],
            }
            for row in sorted(buses, key=lambda row: -row["saifi_after"])[:20]
        ]
        series = {"Distribution": "own", "Transmission": "added"}
        found.append(
            bars("SAIFI, by where the outage began", parts, series, "Interruptions a year")
        )
    return found
