"""Runs the named benchmarks, or all, each in a process of its own, and prints a Markdown table."""

import subprocess
import sys
from contextlib import redirect_stdout
from importlib import import_module
from io import StringIO
from pathlib import Path
from tempfile import TemporaryDirectory

BENCHMARKS = {
    "throughput": "kafka.throughput",
    "latency": "kafka.latency",
    "connect": "connect.run",
    "scoring": "scoring.run",
    "impact": "impact.run",
    "restoration": "restoration.run",
    "replay": "replay.run",
    "suggest": "suggest.run",
    "simulation": "simulation.run",
    "composite": "composite.run",
}


def run_one(name: str) -> None:
    module, function = BENCHMARKS[name].split(".")
    table = sys.stdout
    with TemporaryDirectory() as folder, redirect_stdout(StringIO()):
        for result in getattr(import_module(f"benchmarks.{module}"), function)(Path(folder)):
            print(result, file=table, flush=True)


def main(names: list[str]) -> None:
    if unknown := set(names) - set(BENCHMARKS):
        sys.exit(f"Unknown: {', '.join(unknown)}. Choose from {', '.join(BENCHMARKS)}.")
    if len(names) == 1:
        run_one(names[0])
        return
    print("| Work | gridrisk | Peer | Ratio | |\n|---|---|---|---|---|", flush=True)
    for name in names or BENCHMARKS:
        subprocess.run([sys.executable, "-m", "benchmarks", name], check=True)


if __name__ == "__main__":
    main(sys.argv[1:])
