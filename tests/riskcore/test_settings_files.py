import traceback

import pytest
from pydantic import SecretStr, field_validator

from riskcore.errors import InputError
from riskcore.section import Section
from riskcore.settings import Settings
from riskcore.settings_files import load_settings


@pytest.fixture
def toml(tmp_path):
    def save(text, name="settings.toml"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return save


def test_later_layers_win_key_by_key(toml):
    own = toml(
        "\ufeffhorizon_h = 2\n[restoration]\nisolation_h = 2\ntransfer_h = 2\nautomated_h = 2"
    )
    config = toml("horizon_h = 3\n[restoration]\ntransfer_h = 3\nautomated_h = 3", "config.toml")
    environ = {
        "GRIDRISK_HORIZON_H": "4",
        "GRIDRISK_RESTORATION__AUTOMATED_H": "4",
        "GRIDRISK_CLASSES__CABLE__REPAIR_H": "4",
        "GRIDRISK_IMPACT__JUDGEMENTS": str([[1] * 4] * 4),
        "GRIDRISK_TEST_BROKER": "any",
    }
    settings = load_settings(Settings, [own, config], environ, {"horizon_h": 5, "model": None})
    assert list(settings.restoration.model_dump().values()) == [2, 3, 4]
    assert (settings.horizon_h, settings.model) == (5, "hazard")
    assert (settings.classes.cable.repair_h, settings.classes.cable.beta) == (4, 0.74)
    assert settings.impact.judgements == ((1,) * 4,) * 4


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[restoraton]\nisolation_h = 1\ntransfer_h = 1", "Did you mean 'restoration'"),
        ("[classes.cable]\nrepair = 1", "Did you mean 'repair_h'"),
        ("isolation_h = 1", "Did you mean 'restoration.isolation_h'"),
        ("horizon_h = true", "Not a number"),
        ("horizon_h = nan", "horizon_h"),
        ("[horizon_h]\nx = 1", "valid number"),
        ("restoration = 1", "is a table"),
        ("[environment]\nwind_onset_ms = 30", "must be below"),
        ("model = hazard", "line 1"),
    ],
)
def test_problem_names_its_file(toml, text, words):
    path = toml(text)
    with pytest.raises(InputError, match=words) as refusal:
        load_settings(Settings, [path], {}, {})
    assert [problem.file for problem in refusal.value.problems] == [str(path)]


def test_each_problem_names_its_own_layer(toml, tmp_path):
    files = [toml("horizon_h = 2"), tmp_path / "absent.toml"]
    environ = {"GRIDRISK_HORIZON_H": "-1", "GRIDRISK_OVERLOAD_ONSET_RATIO": "1"}
    with pytest.raises(InputError, match="mean 'GRIDRISK_OVERLOAD__ONSET_RATIO'") as refusal:
        load_settings(Settings, files, environ, {"model": "other"})
    assert {p.file for p in refusal.value.problems} == {str(files[1]), *environ, "command line"}


def test_library_passes_over_service_tables(toml):
    assert load_settings(Settings, [toml("[kafka]\npartitions = 3")], {}, {}) == Settings()


class Login(Section):
    password: SecretStr | None = None

    @field_validator("password")
    @classmethod
    def _refuse(cls, secret):
        raise ValueError(f"{secret.get_secret_value()} is weak")


@pytest.mark.parametrize("text", ['password = "8642x"', "password = 8642", 'pasword = "8642x"'])
def test_secrets_are_never_echoed(toml, text):
    with pytest.raises(InputError) as refusal:
        load_settings(Login, [toml(text)], {}, {})
    assert "8642" not in "".join(traceback.format_exception(refusal.value))
