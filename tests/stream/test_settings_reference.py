"""The example file and the manual list every setting, at its default."""

import json
import re
import tomllib

from riskcore.settings import DeviceClass, Settings
from riskcore.settings_files import SERVICE_TABLES, load_settings
from stream.settings import ServiceSettings
from tests.support.processes import ROOT

EXAMPLE = ROOT / "config" / "settings.toml"


def flat(table, prefix=""):
    found = {}
    for name, value in table.items():
        found |= (
            flat(value, f"{prefix}{name}.") if isinstance(value, dict) else {prefix + name: value}
        )
    return found


DEFAULTS = flat(ServiceSettings().model_dump(mode="json"))


def test_library_knows_every_service_table():
    assert set(ServiceSettings.model_fields) - set(Settings.model_fields) <= set(SERVICE_TABLES)
    assert set(Settings.model_fields).isdisjoint(SERVICE_TABLES)


def test_example_holds_the_defaults():
    assert load_settings(ServiceSettings, [EXAMPLE], {}, {}) == ServiceSettings()
    with_unset_keys = re.sub(r"^# (\w+ = )", r"\1", EXAMPLE.read_text(), flags=re.MULTILINE)
    assert flat(tomllib.loads(with_unset_keys)).keys() == DEFAULTS.keys()


def test_manual_holds_the_defaults():
    page = (ROOT / "docs" / "settings.md").read_text()
    documented = {}
    for key, rest in re.findall(r"^\| `([a-z0-9_.]+)` \|(.*)\|$", page, flags=re.MULTILINE):
        cells = [cell.strip(" `") for cell in rest.split("|")]
        if key.startswith("classes."):
            figures = dict(zip(DeviceClass.model_fields, map(float, cells), strict=True))
            documented |= flat({key: figures})
        elif cells[0] == "below":
            matrix = json.loads(re.search(r"^judgements = (.*)", page, flags=re.MULTILINE)[1])
            assert matrix == [[round(value, 4) for value in row] for row in DEFAULTS[key]]
            documented[key] = DEFAULTS[key]
        elif key not in DeviceClass.model_fields:
            documented[key] = None if cells[0] == "unset" else json.loads(cells[0])
    assert documented == DEFAULTS
