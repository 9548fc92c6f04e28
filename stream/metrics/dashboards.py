"""Builds Grafana dashboards and Prometheus rules from their Jsonnet source."""

import json
from difflib import get_close_matches
from pathlib import Path

import numpy as np
import rjsonnet

from riskcore.errors import InputError, Problem
from riskcore.hazards import CAUSES, WEATHER_HAZARDS
from riskcore.weather import MEASUREMENTS

_FILES = """
function(overrides, declared)
  local mixin = (import 'mixin.libsonnet') + { _config+:: overrides, _declared:: declared };
  local yaml(rules) = std.manifestYamlDoc(rules, quote_keys=false);
  {
    [name]: std.manifestJsonEx(mixin.grafanaDashboards[name], '  ')
    for name in std.objectFields(mixin.grafanaDashboards)
  } + {
    'gridrisk-alerts.yml': yaml(mixin.prometheusAlerts),
    'gridrisk-rules.yml': yaml(mixin.prometheusRules),
  }
"""
_AT_LEAST_ONE = ("refreshSeconds", "tableRows", "graphLines", "holdSeconds")
_LARGEST = 10**9


def build(overrides_file: Path | None = None) -> dict[str, str]:
    """The text of each file, by its name."""
    overrides = _read_overrides(overrides_file) if overrides_file else {}
    files = _evaluate(_FILES, overrides=json.dumps(overrides), declared=declarations())
    return {name: f"{text}\n" for name, text in files.items()}


def declarations() -> str:
    """The causes and measurements as JSON. Plain Jsonnet reads a copy: declared.json."""
    colours = {name: h.colour for h in reversed(WEATHER_HAZARDS) for name in h.measurements}
    measurements = [
        {key: getattr(each, key) for key in ("name", "label", "unit", "metric")}
        | {"factor": np.format_float_scientific(each.units_per_si, trim="-", exp_digits=1)}
        | {"color": colours.get(each.name, "orange")}
        for each in MEASUREMENTS
    ]
    causes = {cause.name: cause.colour for cause in CAUSES}
    return json.dumps({"causeColors": causes, "measurements": measurements}, indent=2)


def _evaluate(code: str, **arguments: str) -> dict[str, str | float]:
    # A wheel carries the source inside this package; a checkout has it at the top.
    here = Path(__file__).resolve().parents[1]
    folder = here / "jsonnet" if (here / "jsonnet").is_dir() else here.parent / "dashboards"
    # By its full path, so that a file of that name in the working folder is never taken for it.
    code = code.replace("'mixin.libsonnet'", json.dumps(str(folder / "mixin.libsonnet")))
    return dict(json.loads(rjsonnet.evaluate_snippet("mixin", code, tla_codes=arguments)))


def _read_overrides(path: Path) -> dict[str, str | float]:
    mend = "Give a Jsonnet or JSON object, such as { job: 'north' }"
    if not path.is_file():
        raise InputError(Problem("No such file", mend, str(path)))
    try:
        overrides = json.loads(rjsonnet.evaluate_file(str(path), max_stack=100, max_trace=1))
    except RuntimeError as error:
        raise InputError(Problem(" ".join(str(error).split()), mend, str(path))) from None
    if not isinstance(overrides, dict):
        raise InputError(Problem("It is not an object", mend, str(path)))

    defaults = _evaluate("(import 'mixin.libsonnet')._config")
    problems = [
        Problem(*fault, file=str(path), field=name)
        for name, value in overrides.items()
        if (fault := _fault(name, value, defaults))
    ]
    if problems:
        raise InputError(problems)
    return overrides


def _fault(name: str, value: object, defaults: dict[str, str | float]) -> tuple[str, str] | None:
    if name not in defaults:
        close = get_close_matches(name, defaults, 1)
        return "No such setting", f"Use {close[0] if close else 'one of ' + ', '.join(defaults)}"
    if isinstance(defaults[name], str):
        wanted, fits = "some text", isinstance(value, str) and bool(value.strip())
    elif name.endswith("Ratio"):
        wanted = "a number from 0 to 1"
        fits = (type(value) is int or type(value) is float) and 0 <= value <= 1
    else:
        least = int(name in _AT_LEAST_ONE)
        wanted = f"a whole number from {least} to {_LARGEST:,}"
        fits = type(value) is int and least <= value <= _LARGEST
    return None if fits else (f"{json.dumps(value)} cannot be used", f"Give {wanted}")
