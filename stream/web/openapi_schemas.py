"""JSON Schemas of the routes' answers. Later releases may add fields to any object."""

from typing import Any

from riskcore.hazards import CAUSE_NAMES as CAUSES
from riskcore.impact.traversal import OUTCOME_NAMES
from riskcore.network.kinds import KIND_NAMES, STATE_NAMES
from riskcore.rows import LEVELS
from stream.views.weather import ZONE_STATES

Schema = dict[str, Any]

TEXT, NUMBER, WHOLE, FLAG = ({"type": name} for name in ("string", "number", "integer", "boolean"))
TIME = TEXT | {"format": "date-time"}


def ref(name: str) -> Schema:
    return {"$ref": f"#/components/schemas/{name}"}


def each(names: str, schema: Schema) -> dict[str, Schema]:
    return dict.fromkeys(names.split(), schema)


def record(*groups: dict[str, Schema], optional: dict[str, Schema] | None = None) -> Schema:
    fields = {name: schema for group in groups for name, schema in group.items()}
    return {"type": "object", "properties": fields | (optional or {}), "required": list(fields)}


def list_of(schema: Schema) -> Schema:
    return {"type": "array", "items": schema}


def or_null(schema: Schema) -> Schema:
    return {"anyOf": [schema, {"type": "null"}]}


def one_of(names: tuple[str, ...]) -> Schema:
    return TEXT | {"enum": list(names)}


_IDENTITY = {"device": TEXT, "kind": one_of(KIND_NAMES), "feeder": TEXT}
_RISK = {
    "time": TIME,
    **each("probability impact risk expected_kwh expected_customer_minutes", NUMBER),
    "level": one_of(LEVELS),
    "causes": record(dict.fromkeys(CAUSES, NUMBER)),
}
_GEOMETRY = record({"type": one_of(("Point", "LineString")), "coordinates": {"type": "array"}})
_FLAT_RISK = record(
    _IDENTITY,
    {name: schema for name, schema in _RISK.items() if name != "causes"},
    {f"causes_{cause}": NUMBER for cause in CAUSES},
)
_FEATURE = record(
    {"type": one_of(("Feature",)), "id": TEXT},
    {"geometry": or_null(_GEOMETRY), "properties": _FLAT_RISK},
)
_WEATHER = each("wind_ms rain_mm_h", NUMBER) | {"lightning": FLAG}
_CONDITIONS = {
    "age_years": or_null(NUMBER),
    "failure_rate": NUMBER,
    "loading": or_null(record({"time": TIME, "load_ratio": NUMBER})),
    "weather_zone": TEXT,
    "weather": or_null(record({"time": TIME}, _WEATHER)),
    "works": list_of(TEXT),
}
_RESTORED = {
    "outcome": one_of(OUTCOME_NAMES[1:]),
    "tie": or_null(TEXT),
    **each("duration_h average_kw", NUMBER),
    **each("customers critical_customers", WHOLE),
}
_OUTAGE = {
    **each("repair_h lost_load_kw lost_energy_kwh customer_hours weighted_customers", NUMBER),
    **each("customers critical_customers load_count", WHOLE),
    "restoration": list_of(record(_RESTORED)),
    "loads": list_of(record(each("load node", TEXT), _RESTORED)),
}
_FEED = record({"age_s": or_null(NUMBER), "stale": FLAG})
_ZONE = {"zone": TEXT, "state": one_of(ZONE_STATES), "age_s": or_null(NUMBER), "severity": NUMBER}

LIVE_SCHEMAS = {
    "Error": record({"error": TEXT}, optional={"problems": list_of(ref("Problem"))}),
    "Problem": record(each("message mend file field", TEXT), {"row": or_null(WHOLE)}),
    "Health": record({"status": one_of(("ok", "failing"))}, optional={"reason": TEXT}),
    "RiskRow": record(_IDENTITY, _RISK),
    "RiskMap": record(
        {"type": one_of(("FeatureCollection",)), "geographic": FLAG, "features": list_of(_FEATURE)}
    ),
    "Device": record(
        _IDENTITY,
        {"area": TEXT, "state": one_of(STATE_NAMES), "scored": FLAG},
        optional=_RISK | {"conditions": record(_CONDITIONS), "outage": record(_OUTAGE)},
    ),
    "Alert": record(
        _IDENTITY,
        each("id type", TEXT),
        each("time since", TIME),
        each("risk probability", NUMBER),
        each("customers critical_customers", WHOLE),
        {"level": one_of(LEVELS[1:]), "load_ratio": or_null(NUMBER), "cause": one_of(CAUSES)},
    ),
    "Status": record(
        each("network model clock", TEXT),
        {"horizon_h": NUMBER, "ready": FLAG, "reason": or_null(TEXT), "time": or_null(TIME)},
        each(
            "total_risk expected_failures expected_kwh expected_customer_minutes", or_null(NUMBER)
        ),
        each("unsupplied_customers active_works", or_null(WHOLE)),
        {
            "share": record(
                {"whole": FLAG, "partitions": list_of(WHOLE), "partition_count": WHOLE}
            ),
            "feeds": record(each("loading weather", _FEED)),
            "thresholds": or_null(record(dict.fromkeys(LEVELS[1:], or_null(NUMBER)))),
            "levels": or_null(record(dict.fromkeys(LEVELS, WHOLE))),
            "open_alerts": or_null(record(dict.fromkeys(LEVELS[1:], WHOLE))),
            "warnings": list_of(TEXT),
            "weather": list_of(record(_ZONE, _WEATHER)),
        },
    ),
    "Receipt": record(
        each("accepted rejected readings", WHOLE),
        {"rejections": list_of(record({"line": WHOLE}, each("code reason", TEXT)))},
    ),
}


def _study(**results: Schema) -> Schema:
    return record(results, each("assumptions warnings", list_of(TEXT)))


def _rows(*groups: dict[str, Schema], optional: dict[str, Schema] | None = None) -> Schema:
    return list_of(record(*groups, optional=optional))


def _sides(names: str) -> dict[str, Schema]:
    sides = (f"{name}_{side}" for name in names.split() for side in ("before", "after"))
    return dict.fromkeys(sides, or_null(NUMBER))


_INDICES = each("saifi saidi_h caidi_h asai maifi ens_kwh aens_kwh cost customers", NUMBER)
_CHANGES = each("customer_hours_change ens_kwh_change cost_change", NUMBER)
_PROJECT = {
    "action": one_of(("automate", "add_switch", "reinforce")),
    **each("device feeder", TEXT),
    **each("tie node new_switch", or_null(TEXT)),
    "transfer_kw": or_null(NUMBER),
    **each("customer_hours_saved saidi_saved_h saifi_saved ens_saved_kwh", NUMBER),
}
_PRICED = each("cost customer_hours_per_cost", NUMBER)
_ESTIMATED = {name: schema for name, schema in _INDICES.items() if name != "cost"}
_TERM_NAMES = [
    f"{kind}_{cause}"
    for cause in ("fault", "planned")
    for kind in ("overhead", "cable", "transformer")
]
_TERMS = {
    **each("saidi_h fault_saidi_h planned_saidi_h asai customers", NUMBER),
    **each("ens_kwh aens_kwh", or_null(NUMBER)),
    **{f"{term}_h": NUMBER for term in _TERM_NAMES},
}
_YEAR = {"year": or_null(TEXT)}


def _by_level(year: dict[str, Schema], gain: dict[str, Schema]) -> dict[str, Schema]:
    """A row names the levels that the feeders' table gives."""
    names = each("feeder supply_unit grid county area", or_null(TEXT))
    factors = each("base_h network_coefficient equipment_coefficient saidi_h", or_null(NUMBER))
    return {
        **each(
            "areas counties grids supply_units feeders", _rows(year, gain, _TERMS, optional=names)
        ),
        "terms": _rows(year, each("feeder term", TEXT), factors),
    }


STUDY_SCHEMAS = {
    "Indices": _study(
        system=record(_INDICES),
        areas=_rows({"area": TEXT}, _INDICES),
        feeders=_rows(each("feeder area", TEXT), _INDICES),
        loads=_rows(
            each("load feeder", TEXT) | {"customers": WHOLE},
            each("failure_rate outage_h mean_duration_h momentary_rate ens_kwh cost", NUMBER),
        ),
        devices=_rows(
            _IDENTITY,
            each("failure_rate customer_interruptions customer_hours ens_kwh saidi_share", NUMBER),
        ),
    ),
    "Comparison": _study(
        system=record(each("before after change", record(_INDICES, {"customer_hours": NUMBER}))),
        feeders=_rows({"feeder": TEXT}, _sides("customers saifi saidi_h"), _CHANGES),
        loads=_rows({"load": TEXT}, _sides("failure_rate outage_h"), _CHANGES),
        edits=_rows(
            {"table": TEXT, "edit": one_of(("added", "removed", "changed"))},
            each("id field", or_null(TEXT)),
            each("before after", {"type": ["string", "number", "boolean", "null"]}),
        ),
    ),
    "Suggestions": _study(
        system=record(
            each("customers possible_projects evaluated_projects", WHOLE),
            each("customer_hours saidi_h", NUMBER),
        ),
        projects=_rows(_PROJECT, optional=_PRICED),
        sequence=_rows(_PROJECT, {"saidi_after_h": NUMBER}, optional=_PRICED),
    ),
    "Estimate": _study(
        system=record(_ESTIMATED),
        areas=_rows({"area": TEXT}, _ESTIMATED),
        feeders=_rows(
            each("feeder area", TEXT),
            _ESTIMATED,
            each("transfer_rate trunk_saidi_h branch_saidi_h transformer_saidi_h", NUMBER),
            each("spare_kva capacity_kva", or_null(NUMBER)),
        ),
    ),
    "Coefficients": record(
        {"system": record(_TERMS), **_by_level({}, {})},
        each("assumptions warnings", list_of(TEXT)),
        optional={
            "projects": _rows(
                each("project feeders", TEXT) | _YEAR,
                each("gain_h system_gain_h", NUMBER),
                each("customer_hours_saved customer_hours_saved_alone", NUMBER),
                each("cost saved_per_cost", or_null(NUMBER)),
                {f"{term}_gain_h": NUMBER for term in _TERM_NAMES},
            ),
            "years": _rows(_YEAR, {"gain_h": NUMBER}, _TERMS),
            "planning": record(_by_level(_YEAR, {"gain_h": NUMBER})),
        },
    ),
}
