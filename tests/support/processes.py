"""Running gridrisk, and the servers that it talks to, as real processes."""

import os
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
GRIDRISK = str(Path(sys.executable).with_name("gridrisk"))

_reserved = []


def free_port():
    """A loopback port that is reserved until the tests end.

    The socket stays bound but never listens. A server can then bind the port, and the system
    gives it to no other process and to no outgoing connection.
    """
    holder = socket.socket()
    holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    holder.bind(("127.0.0.1", 0))
    _reserved.append(holder)
    return holder.getsockname()[1]


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def wait_until(fn, timeout_s=30, what="the condition"):
    """Poll `fn` and return its first true result. An OSError counts as "not yet"."""
    deadline = time.monotonic() + timeout_s
    while True:
        try:
            if last := fn():
                return last
        except OSError as error:
            last = error
        if time.monotonic() > deadline:
            raise AssertionError(f"waited {timeout_s} s for {what}; last saw {last!r}")
        time.sleep(0.05)


def run_gridrisk(*args, env=None, timeout_s=120, **options):
    """Run a command to its end. `env` adds to the environment; `options` go to subprocess.run."""
    if "input" not in options:
        options.setdefault("stdin", subprocess.DEVNULL)
    return subprocess.run(
        [GRIDRISK, *map(str, args)],
        capture_output=True,
        encoding="utf-8",
        env=os.environ | (env or {}),
        timeout=timeout_s,
        **options,
    )


class Process(subprocess.Popen):
    """A child whose standard output and error are appended to a file."""

    def __init__(self, command, log, env=None, **options):
        self.log_path = Path(log)
        with self.log_path.open("ab") as file:
            super().__init__(
                [str(part) for part in command],
                stdin=subprocess.DEVNULL,
                stdout=file,
                stderr=subprocess.STDOUT,
                env=os.environ | {"PYTHONUNBUFFERED": "1"} | (env or {}),
                **options,
            )

    @property
    def log(self):
        return self.log_path.read_text(encoding="utf-8", errors="replace")

    def wait_for(self, fn, timeout_s=60, what="the condition"):
        """As `wait_until`, but fails at once, with the log, if the process has ended."""

        def attempt():
            assert self.poll() is None, f"exited with {self.returncode} before {what}:\n{self.log}"
            return fn()

        return wait_until(attempt, timeout_s, what)

    def stop(self, timeout_s=20):
        """Send SIGTERM, then SIGKILL if that is not enough. Returns the exit code."""
        self.terminate()
        try:
            return self.wait(timeout_s)
        except subprocess.TimeoutExpired:
            self.kill()
            return self.wait()


@contextmanager
def running_gridrisk(*args, log, env=None, **options):
    """Keep `gridrisk ARGS` running for the block. Its log is shown if the test fails."""
    process = Process([GRIDRISK, *args], log, env, **options)
    try:
        yield process
    finally:
        process.stop()
        print(f"--- {process.log_path} ---\n{process.log[-8000:]}")
