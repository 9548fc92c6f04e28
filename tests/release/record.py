"""Records a release in a new folder. Run it with the Python that has that release installed:

RELEASE/.venv/bin/python tests/release/record.py COMMIT
"""

import sys
import tempfile
from importlib import import_module
from pathlib import Path

HERE = Path(__file__).resolve().parent


def main(name):
    # The release's packages are imported before this checkout can hide them.
    for package in ("riskcore", "stream"):
        print("Recording", import_module(package).__path__[0])
    sys.path[0] = str(HERE.parents[1])
    from tests.release import collect, facts
    from tests.support.kafka import Broker

    with tempfile.TemporaryDirectory() as folder, Broker() as broker:
        found = {part.__name__: part(Path(folder)) for part in collect.PARTS}
        found["kafka"] = collect.kafka(Path(folder), broker)
    (HERE / "records" / name).mkdir(parents=True)
    for part, part_facts in found.items():
        facts.write(HERE / "records" / name / f"{part}.txt", part_facts)


if __name__ == "__main__":
    main(*sys.argv[1:])
