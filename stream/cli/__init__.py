"""The gridrisk command. Each command imports the heavy parts only when it runs."""

import atexit
import gc
import io
import os
import sys
from pathlib import Path
from typing import Annotated, NoReturn, TextIO

import typer

from riskcore.errors import NO_ROOM, NO_ROOM_MEND, InputError, Problem
from riskcore.saving import NamedOutput
from stream.cli import (
    advice,
    check,
    connect,
    dashboards,
    demo,
    impact,
    import_network,
    init,
    learning,
    plan,
    publish,
    replay,
    restore,
    schema,
    serve,
    storm,
    topics,
)
from stream.cli.history import with_source
from stream.cli.output import note
from stream.cli.own_input import protect_inputs
from stream.cli.studies import with_output

app = typer.Typer(
    help="Live failure risk and reliability studies for power distribution networks.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
app.command()(demo.demo)
app.command()(init.init)
app.command("import")(import_network.import_network)
app.command()(check.check)
app.command()(impact.impact)
app.command()(with_source(replay.replay))
app.command()(serve.serve)
app.command()(connect.connect)
app.command()(publish.publish)
app.command()(topics.topics)
app.command()(with_source(advice.outlook))
app.command(cls=advice.InTypedOrder)(with_output(with_source(advice.what_if)))
app.command()(with_source(restore.restore))
app.command()(with_source(learning.calibrate))
app.command()(with_output(with_source(learning.backtest), limited=False))
app.add_typer(plan.app, name="plan")
app.command()(storm.storm)
app.command()(dashboards.dashboards)
app.command()(schema.schema)
protect_inputs(app)  # after the last command


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"gridrisk {version('gridrisk')}")
        raise typer.Exit


@app.callback()
def _global_options(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
) -> None:
    pass


def main() -> None:
    # Imported modules are never garbage, and searching them took a third of a short command's time.
    gc.set_threshold(20_000)
    atexit.register(gc.freeze)
    _prepare_standard_output()
    try:
        try:
            app(prog_name="gridrisk")
        finally:
            sys.stdout.flush()
    except InputError as error:
        _fail(error)
    except MemoryError as error:
        error.__traceback__ = None  # frees what the command held
        _fail(Problem("There is not enough memory for this input", "Split it, or allow more"))
    except KeyboardInterrupt:
        sys.exit(130)
    except BrokenPipeError:
        _discard(sys.stdout)
        sys.exit(1)
    except OSError as error:
        if error.errno not in NO_ROOM:
            raise
        message = f"Cannot write a file: {error.strerror}"
        _fail(Problem(message, NO_ROOM_MEND, str(error.filename or "")))


def _prepare_standard_output() -> None:
    for name in ("stdout", "stderr"):
        if getattr(sys, name) is None:  # the caller closed it
            setattr(sys, name, Path(os.devnull).open("w", encoding="utf-8"))  # noqa: SIM115
    given = sys.stdout
    if not isinstance(given, io.TextIOWrapper):
        return
    if given is sys.__stdout__ and not given.isatty():
        file = io.BufferedWriter(NamedOutput(given.fileno(), "w", "Standard output"))
        sys.stdout = given = io.TextIOWrapper(file, "utf-8", line_buffering=given.write_through)
    # Ids may be in any script, whatever the locale is.
    given.reconfigure(encoding="utf-8", errors="backslashreplace")


def _fail(reason: object) -> NoReturn:
    try:
        sys.stdout.flush()
    except (InputError, OSError):
        _discard(sys.stdout)
    try:
        note(reason)
    except OSError:
        _discard(sys.stderr)
    sys.exit(2)


def _discard(stream: TextIO) -> None:
    """Python flushes the stream again as it exits, and would complain."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
