import json
import os
import pty
import re
import signal
import socket
import subprocess
from contextlib import suppress
from urllib.request import urlopen

import pytest

from tests.support.processes import GRIDRISK, run_gridrisk, running_gridrisk


def test_with_no_terminal_it_ends_in_the_storm_and_avoids_a_taken_default_port(tmp_path):
    (tmp_path / "demo").mkdir()  # must not be taken for the bundled network
    with socket.socket() as taken:
        taken.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        with suppress(OSError):  # taken already
            taken.bind(("127.0.0.1", 6066))
            taken.listen()
        done = run_gridrisk("demo", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert re.search(r"http://127\.0\.0\.1:(\d+)", done.stderr)[1] != "6066"
    assert "19:00 UTC" in done.stdout
    assert re.search(r"VAL-OH\d+ .*storm", done.stdout)
    assert "VAL-OH2 has failed: 299 customers off (0 critical)" in done.stdout
    assert "1. Close TIE-RIDGE (crew): 78 customers come back" in done.stdout
    assert "\x1b" not in done.stdout


def test_a_taken_port_that_was_asked_for_is_an_error():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        done = run_gridrisk("demo", "--port", port)
    assert done.returncode == 2
    assert str(port) in done.stderr
    assert "Traceback" not in done.stderr


@pytest.mark.parametrize("duration", ["-1", "nan"])
def test_an_impossible_duration_is_refused(duration):
    done = run_gridrisk("demo", "--port", 0, "--duration", duration)
    assert done.returncode == 2
    assert "duration" in done.stderr


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_it_serves_a_moving_ranking_until_a_signal_comes(number, tmp_path):
    with running_gridrisk("demo", "--port", 0, "--duration", 200, log=tmp_path / "log") as demo:
        url = demo.wait_for(lambda: re.search(r"http://127\.0\.0\.1:\d+", demo.log))[0]

        def top():
            with urlopen(f"{url}/api/v1/risk?limit=1") as response:
                return json.load(response)[0]

        first = top()
        assert first["risk"] > 0
        demo.wait_for(lambda: top()["time"] > first["time"], what="the clock to move")
        demo.send_signal(number)
        assert demo.wait(30) == 0
    assert "Simulated storm" in demo.log
    assert "Traceback" not in demo.log


def test_in_a_terminal_it_redraws_until_the_duration_is_over():
    ours, theirs = pty.openpty()
    command = [GRIDRISK, "demo", "--port", "0", "--duration", "2.5"]
    shown = b""
    with subprocess.Popen(command, stdout=theirs, env=os.environ | {"TERM": "xterm"}) as demo:
        os.close(theirs)
        with suppress(OSError):  # how Linux ends a terminal's output
            while data := os.read(ours, 65536):
                shown += data
    os.close(ours)
    assert demo.returncode == 0
    times = re.findall(rb"(\d\d:\d\d) UTC", shown)
    assert (times[0], times[-1]) == (b"12:00", b"12:15")
    assert len(set(times)) > 2
