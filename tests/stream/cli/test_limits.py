"""A full disk and oversized files, under real limits of the process."""

import gzip
import os
import resource
import subprocess
from functools import partial
from pathlib import Path

import pytest

from tests.support.processes import GRIDRISK, run_gridrisk


def limited(kind, size):
    return partial(resource.setrlimit, kind, (size, size))


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.fixture
def folder(tmp_path):
    assert run_gridrisk("init", tmp_path / "net").returncode == 0
    return tmp_path


@pytest.mark.parametrize(
    ("command", "named"),
    [
        ("init new/net", "new/net/"),
        ("init net --force", "net/"),
        ("dashboards --out boards", "boards/"),
        ("plan indices rbts-bus2 --out old.csv", "old.csv"),
        ("plan indices rbts-bus2 --out new.xlsx", "new.xlsx"),
        ("plan suggest rbts-bus2 --write-network better", "The temporary folder"),
        ("replay net net/events.jsonl --openmetrics old.csv", "The temporary folder"),
    ],
)
def test_a_full_disk_gives_one_message_and_changes_nothing(folder, command, named):
    (folder / "old.csv").write_text("old")
    before = contents(folder)
    done = run_gridrisk(
        *command.split(),
        cwd=folder,
        env={"PYTHONDONTWRITEBYTECODE": "1"},  # the limit would cut off Python's own caches
        preexec_fn=limited(resource.RLIMIT_FSIZE, 300),
    )
    [message] = [line for line in done.stderr.splitlines() if not line.startswith("warning")]
    assert (done.returncode, contents(folder)) == (2, before)
    assert message.startswith(named)
    assert "Free some disk space" in message


@pytest.mark.parametrize("command", ["--help", "check rbts-bus2", "impact demo --format json"])
def test_a_full_standard_output_is_named(command):
    with Path("/dev/full").open("w") as full:
        done = subprocess.run(
            [GRIDRISK, *command.split()], stdout=full, stderr=subprocess.PIPE, text=True
        )
    [message] = done.stderr.splitlines()
    assert done.returncode == 2
    assert message.startswith("Standard output: Cannot write")


@pytest.mark.parametrize(("network", "code"), [("rbts-bus2", 0), ("nowhere", 2)])
@pytest.mark.parametrize("descriptor", [1, 2])
def test_a_closed_standard_stream_changes_no_exit_code(descriptor, network, code):
    done = run_gridrisk("check", network, preexec_fn=partial(os.close, descriptor))
    assert done.returncode == code
    assert "Traceback" not in done.stdout + done.stderr


def test_well_formed_objects_before_the_first_event_are_not_junk(folder):
    others = "".join(f'{{"type":"heartbeat","n":{n}}}\n' for n in range(260_000))
    (folder / "e.jsonl").write_text(others + (folder / "net" / "events.jsonl").read_text())
    done = run_gridrisk("replay", "net", "e.jsonl", cwd=folder)
    assert done.returncode == 0, done.stderr
    assert "bad_type 260,000" in done.stderr


DEVICES, EVENTS = "id,kind,from_node,to_node\n", "time,zone,gust_ms\n"


@pytest.mark.parametrize(
    ("command", "file", "header", "row", "millions", "limit"),
    [
        ("check net", "net/devices.csv.gz", DEVICES, "L1,line,a1,b1\n", 42, "20,000,000 rows"),
        ("check net", "net/devices.csv.gz", DEVICES, "x", 3000, "16,777,216 characters"),
        ("plan estimate f.csv.gz", "f.csv.gz", "id,customers\n", "F1,10\n", 42, "20,000,000 rows"),
        ("replay net e.gz", "e.gz", EVENTS, "1752588000,north,3\n", 42, "20,000,000 rows"),
        ("replay net e.jsonl.gz", "e.jsonl.gz", "", "junk\n", 10, "200,000 lines"),
        ("replay net e.jsonl.gz", "e.jsonl.gz", '{"type":"', "x", 3000, "256 MiB"),
    ],
)
def test_an_oversized_file_is_refused_within_2_gb(
    folder, command, file, header, row, millions, limit
):
    if "devices" in file:
        (folder / "net" / "devices.csv").unlink()
    million = gzip.compress(row.encode() * 10**6)
    (folder / file).write_bytes(gzip.compress(header.encode()) + million * millions)
    done = run_gridrisk(
        *command.split(), cwd=folder, preexec_fn=limited(resource.RLIMIT_AS, 2 << 30)
    )
    assert done.returncode == 2, done.stderr
    assert f"limit of {limit}" in done.stderr
