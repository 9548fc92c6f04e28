"""One job's process. It reads a pickled call, and writes "STATUS SIZE", a newline and JSON."""

import os
import pickle
import signal
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import msgspec

from riskcore.errors import MOST_PROBLEMS_PRINTED, InputError, Problem
from stream.web.answers import Error


def outcome(function: Callable[..., Any], arguments: tuple[Any, ...]) -> tuple[int, Any]:
    """400 for a request that msgspec cannot decode, and 422 for an InputError."""
    try:
        return 200, function(*arguments)
    except msgspec.DecodeError as error:
        message, _, path = str(error).partition(" - at `$")
        mend = "See /api/v1/openapi.json"
        return 400, _refusal(InputError(Problem(message, mend, field=path.strip(".`"))))
    except InputError as error:
        return 422, _refusal(error)


def _refusal(error: InputError) -> object:
    first, more = error.problems[0], len(error.problems) - 1
    text = f"{first} And {more:,} more." if more else str(first)
    listed = list(error.problems[:MOST_PROBLEMS_PRINTED])
    return msgspec.to_builtins(Error(error=text, problems=listed))


def _lower_priority() -> None:
    """The server gets the processor first, and this process is killed first if memory runs out."""
    with suppress(AttributeError, OSError):
        os.nice(19)
        Path("/proc/self/oom_score_adj").write_text("1000")


def _end_with_the_server() -> None:
    while os.read(sys.stdin.fileno(), 1):
        pass
    os._exit(1)


def main() -> None:
    _lower_priority()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the server, which ends its job
    answer = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # so that nothing a job prints gets into its answer
    try:
        function, arguments = pickle.load(sys.stdin.buffer)
    except (EOFError, pickle.UnpicklingError):
        return
    threading.Thread(target=_end_with_the_server, daemon=True).start()
    status, result = outcome(function, arguments)
    body = msgspec.json.encode(result)
    with suppress(BrokenPipeError), answer:
        answer.write(b"%d %d\n" % (status, len(body)))
        answer.write(body)
    os._exit(0)


if __name__ == "__main__":
    main()
