"""The manual's code blocks, and a terminal in which to follow them."""

import re
import shlex
import subprocess
from contextlib import ExitStack

import typer.main
from typer.testing import CliRunner

from stream.cli import app
from tests.support.processes import ROOT, free_port, running_gridrisk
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
    """Fails unless the command line accepts what follows the word `gridrisk`."""
    words = shlex.split(line, comments=True)
    command, arguments = typer.main.get_command(app), words[words.index("gridrisk") + 1 :]
    while hasattr(command, "commands"):
        command = command.commands[arguments.pop(0)]
    command.make_context(command.name, arguments)


class Terminal(ExitStack):
    """Runs lines in the current folder. A service stays up until the `with` block ends."""

    def __init__(self, folder):
        super().__init__()
        self.folder, self.api = folder, None

    def run(self, line):
        """The line's standard output. It must succeed."""
        program, *arguments = shlex.split(line, comments=True)
        if program == "curl":
            return self._curl(line)
        assert program == "gridrisk", f"cannot run: {line}"
        if arguments[0] == "serve":
            return self._serve(arguments)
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

    def _serve(self, arguments):
        port = free_port()
        running = running_gridrisk(*arguments, "--port", port, log=self.folder / f"{port}.log")
        self.api = Api(port, self.enter_context(running)).wait_ready()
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
