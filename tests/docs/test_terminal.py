"""The manual's commands cannot reach a live weather service. No test here starts a process."""

import pytest

from riskcore import InputError
from stream.cli.common import load_network
from stream.feeds.polling import sources_of, with_polls
from tests.support import manual


class Launched(Exception):
    """Stands for the start of a command, and holds its arguments and variables."""


@pytest.fixture
def terminal(tmp_path, monkeypatch):
    def launch(*arguments, env=None, **_):
        raise Launched(arguments, env)

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(manual, "running_gridrisk", launch)
    monkeypatch.setattr(manual.Terminal, "_gridrisk", launch)
    monkeypatch.setattr(manual.Terminal, "_curl", launch)
    (tmp_path / "own.toml").write_text('[[feeds]]\npoll = "nws"\nurl = "https://nws.invalid"')
    with manual.Terminal(tmp_path) as opened:
        yield opened


@pytest.mark.parametrize(
    ("flags", "polled"),
    [
        ("", []),
        ("--poll metar", ["metar"]),
        ("--poll=open-meteo --poll nws", ["nws", "open-meteo"]),
        ("--config own.toml", ["nws"]),
        ("--config own.toml --poll nws --poll metar", ["metar", "nws"]),
    ],
)
def test_every_poll_gets_the_local_address(terminal, monkeypatch, flags, polled):
    with pytest.raises(Launched) as launched:
        terminal.run(f"gridrisk serve demo {flags}")
    arguments, env = launched.value.args
    for name, value in env.items():
        monkeypatch.setenv(name, value)
    given = manual.parse_flags(" ".join(map(str, ["gridrisk", *arguments])))
    config = given["config"] and terminal.folder / given["config"]
    sources = sources_of(with_polls(load_network("demo", config), given["poll"] or ()))
    local = f"http://127.0.0.1:{terminal.weather.server_port}"
    assert [(s.feed.poll, s.base_url) for s in sources] == [(name, local) for name in polled]


@pytest.mark.parametrize(
    "line",
    [
        "gridrisk connect demo --poll metar",
        "gridrisk connect demo --config own.toml",
        "gridrisk serve demo --poll unheard-of",
        "gridrisk serve demo --poll metar --config missing.toml",
    ],
)
def test_a_line_that_cannot_be_kept_local_fails_before_it_starts(terminal, line):
    with pytest.raises((AssertionError, InputError)):
        terminal.run(line)


def test_nothing_starts_if_the_local_address_does_not_take_effect(terminal, monkeypatch):
    load = manual.load_settings
    monkeypatch.setattr(manual, "load_settings", lambda cls, files, *_: load(cls, files, {}, {}))
    with pytest.raises(AssertionError, match="not all local"):
        terminal.run("gridrisk serve demo --poll metar")
