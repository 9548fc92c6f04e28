"""The declared causes and weather measurements, as a JavaScript module for the page."""

import json

from riskcore.hazards import AGEING, CONSTRUCTION, OVERLOAD, WEATHER_HAZARDS
from riskcore.weather import MEASUREMENTS, WIND


def legend_module() -> bytes:
    """The causes are in the page's order. `evidence` names the condition that explains each."""
    measured = {
        m.name: {"name": m.name, "label": m.label, "unit": m.unit, "field": next(iter(m.fields))}
        for m in MEASUREMENTS
    }
    causes: list[object] = [
        {"name": hazard.name, "fill": hazard.fill, "evidence": "weather"}
        | {"measurements": [measured[name] for name in hazard.measurements]}
        for hazard in WEATHER_HAZARDS
    ]
    for cause, evidence in ((OVERLOAD, "loading"), (CONSTRUCTION, "works"), (AGEING, "age")):
        causes.append({"name": cause.name, "fill": cause.fill, "evidence": evidence})
    exports = {
        "CAUSES": causes,
        "WIND": measured[WIND.name],
        "QUANTITIES": [each for each in measured.values() if each["unit"]],
        "FLAGS": [each for each in measured.values() if not each["unit"]],
    }
    return "".join(f"export const {k} = {json.dumps(v)};\n" for k, v in exports.items()).encode()
