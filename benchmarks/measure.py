"""Timing, and the results' table."""

import os
import statistics
import subprocess
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple


class Result(NamedTuple):
    work: str
    ours: str
    peer: str
    ratio: str
    met: bool | None  # None where there is no target

    def __str__(self) -> str:
        verdict = {True: "met", False: "MISSED", None: ""}[self.met]
        return f"| {self.work} | {self.ours} | {self.peer} | {self.ratio} | {verdict} |"


def duration(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds >= 1 else f"{seconds * 1000:.3g} ms"


def faster(work: str, ours_s: float, peer_s: float, times: float) -> Result:
    ratio = f"{peer_s / ours_s:,.1f} times as fast (target {times:,g})"
    return Result(work, duration(ours_s), duration(peer_s), ratio, peer_s / ours_s >= times)


def within(work: str, ours_s: float, peer_s: float, times: float | None) -> Result:
    ratio = f"{ours_s / peer_s:.2f} times the time" + (f" (at most {times:g})" if times else "")
    met = ours_s / peer_s <= times if times else None
    return Result(work, duration(ours_s), duration(peer_s), ratio, met)


def medians(*works: Callable[[], object], rounds: int = 7) -> list[float]:
    """Seconds for each, taking turns so that all meet the same machine. A first round warms up."""
    times: list[list[float]] = [[] for _ in works]
    for _ in range(rounds + 1):
        for work, taken in zip(works, times, strict=True):
            began = time.perf_counter()
            work()
            taken.append(time.perf_counter() - began)
    return [statistics.median(taken[1:]) for taken in times]


def seconds_and_peak_mb(command: Sequence[object]) -> tuple[float, float]:
    """Of a whole process. Its high-water mark is polled: rusage would count ours at the fork."""
    began, peak = time.perf_counter(), 0.0
    with subprocess.Popen([str(part) for part in command], stdout=subprocess.DEVNULL) as process:
        while process.poll() is None:
            peak = max(peak, peak_mb(process.pid))
            time.sleep(0.02)
    if process.returncode:
        raise RuntimeError(f"{command} failed")
    return time.perf_counter() - began, peak


def peak_mb(pid: int = os.getpid()) -> float:
    lines = Path(f"/proc/{pid}/status").read_text().splitlines()
    return next((int(line.split()[1]) * 1.024e-3 for line in lines if "VmHWM" in line), 0.0)


def cpu_s(pid: int) -> float:
    """A running process's user and system time so far."""
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")
