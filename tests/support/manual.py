"""The manual's code blocks, and a terminal in which to follow them."""

import json
import os
import re
import shlex
import subprocess
from contextlib import ExitStack
from functools import cached_property
from pathlib import Path

import typer.main
from typer.testing import CliRunner

from riskcore.network.reader import locate, settings_files_in
from riskcore.settings_files import load_settings
from stream.cli import app
from stream.settings import ServiceSettings
from tests.support.processes import ROOT, free_port, running_gridrisk
from tests.support.weather_services import weather_services
from tests.support.workers import Api

PAGES = {
    path.relative_to(ROOT).as_posix(): path
    for path in [
        ROOT / "README.md",
        *sorted((ROOT / "docs").glob("*.md")),
        ROOT / "riskcore" / "network" / "importers" / "starter" / "README.md",
    ]
}
ADDRESS = "http://127.0.0.1:6066"


def blocks(page):
    """The language and text of each fenced block, in order."""
    text = PAGES[page].read_text(encoding="utf-8")
    return re.findall(r"^ *```(\w*)\n(.*?)^ *```", text, re.DOTALL | re.MULTILINE)


def commands(block):
    return block.replace("\\\n", " ").strip().splitlines()


def parse_flags(line):
    """Fails unless the command line accepts what follows the word `gridrisk`. Gives them."""
    words = shlex.split(line, comments=True)
    command, arguments = typer.main.get_command(app), words[words.index("gridrisk") + 1 :]
    while hasattr(command, "commands"):
        command = command.commands[arguments.pop(0)]
    return command.make_context(command.name, arguments).params


class Terminal(ExitStack):
    """Runs lines in the current folder. A service stays up until the `with` block ends.

    Whatever a line or its settings ask to poll is polled at `weather`, a local server.
    """

    def __init__(self, folder):
        super().__init__()
        self.folder, self.api = folder, None
        self.served = []  # each service's Api, in order; curl calls `api`

    @cached_property
    def weather(self):
        return self.enter_context(weather_services())

    def run(self, line):
        """The line's standard output. It must succeed."""
        program, *arguments = shlex.split(line, comments=True)
        if [program, *arguments[:1]] == ["gridrisk", "serve"]:
            return self._serve(arguments)
        may_poll = "--poll" in line or {"serve", "connect"} & set(arguments)
        assert not may_poll, f"cannot keep its polls local, so list it in NOT_RUN: {line}"
        if program == "curl":
            return self._curl(line)
        assert program == "gridrisk", f"cannot run: {line}"
        if arguments[-2:-1] == [">"]:
            (self.folder / arguments[-1]).write_text(self._gridrisk(arguments[:-2]))
            return ""
        return self._gridrisk(arguments)

    def _gridrisk(self, arguments):
        done = CliRunner().invoke(app, arguments, catch_exceptions=False)
        assert done.exit_code == 0, (arguments, done.output)
        # Most commands skip a bad event with a note, and still succeed.
        assert "skipped" not in done.stderr.lower(), (arguments, done.stderr)
        return done.stdout

    def local_polls(self, arguments):
        """The variables under which `serve` polls only the local server. Starts no poller."""
        flags = parse_flags(shlex.join(["gridrisk", *arguments]))
        files = settings_files_in(locate(flags["folder"]))
        files += [Path(flags["config"])] if flags["config"] else []

        def feeds(env):
            return load_settings(ServiceSettings, files, os.environ | env, {}).feeds

        given = feeds({})
        names = {*(flags["poll"] or ()), *(feed.poll for feed in given if feed.poll)}
        entries = [feed.model_dump(exclude_defaults=True) for feed in given if feed.topic]
        entries += [{"poll": name, "url": self.weather.url} for name in sorted(names)]
        # A variable replaces the files' whole list, also when they are reloaded.
        env = {"GRIDRISK_FEEDS": json.dumps(entries), "no_proxy": "*"}
        urls = {feed.poll: feed.url for feed in feeds(env) if feed.poll}
        assert urls == dict.fromkeys(names, self.weather.url), f"not all local: {urls}"
        return env

    def _serve(self, arguments):
        env, port = self.local_polls(arguments), free_port()
        log = self.folder / f"{port}.log"
        running = running_gridrisk(*arguments, "--port", port, log=log, env=env)
        self.api = Api(port, self.enter_context(running)).wait_ready()
        self.served.append(self.api)
        return ""

    def _curl(self, line):
        assert ADDRESS in line, f"an example must call {ADDRESS}: {line}"
        if self.api is None:
            self.run("gridrisk serve NETWORK")
        line = line.replace(ADDRESS, f"http://127.0.0.1:{self.api.port}")
        script = f"{line} --silent --show-error --fail-with-body --noproxy '*'"
        done = subprocess.run(["sh", "-c", script], capture_output=True, text=True, check=False)
        assert done.returncode == 0, (line, done.stdout, done.stderr)
        return done.stdout
