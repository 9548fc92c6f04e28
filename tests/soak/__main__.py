"""`make soak`: disrupts workers and brokers during a storm, then compares with a replay."""

import argparse
import json
import os
import secrets
import shutil
import signal
import sys
import tempfile
import time
import traceback
from collections import Counter
from contextlib import redirect_stdout
from pathlib import Path

from tests.soak.disruptions import Disruptor
from tests.support.cluster import BrokerCluster
from tests.support.storm_feed import StormFeed, assert_equal_to_replay
from tests.support.workers import Cluster

_ENDING_SIGNALS = signal.SIGALRM, signal.SIGHUP, signal.SIGINT, signal.SIGTERM


class Stopped(BaseException):
    """Not an `Exception`, so that no retry loop takes it for an answer that is not there yet."""


def main():
    parser = argparse.ArgumentParser(prog="make soak", description=__doc__)
    parser.add_argument("--seed", type=int, default=secrets.randbelow(10**6))
    parser.add_argument("--disruptions", type=int, default=200)
    parser.add_argument("--minutes", type=int, default=30, help="fail if it takes longer")
    options = parser.parse_args()
    if options.seed < 0 or options.disruptions < 1 or options.minutes < 1:
        parser.error("--seed must be at least 0, and --disruptions and --minutes at least 1")

    for name in [name for name in os.environ if name.upper().startswith("GRIDRISK_")]:
        del os.environ[name]
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for number in _ENDING_SIGNALS:
        signal.signal(number, _stop)
    signal.alarm(options.minutes * 60)

    folder, began_s = Path(tempfile.mkdtemp(prefix="gridrisk-soak-")), time.monotonic()
    print(f"Seed {options.seed}, {options.disruptions} disruptions, logs in {folder}", flush=True)
    try:
        _soak(options, folder)
    except (Exception, Stopped):
        traceback.print_exc()
        print(f"FAILED with seed {options.seed}. The logs and events are kept in {folder}")
        return 1
    shutil.rmtree(folder)
    elapsed_s = time.monotonic() - began_s
    print(f"PASSED with seed {options.seed} in {elapsed_s:.0f} s: all results equal the replay's")
    return 0


def _soak(options, folder):
    console = sys.stdout

    def say(text):
        print(text, file=console, flush=True)

    with (
        (folder / "last-lines.log").open("w") as last_lines,
        redirect_stdout(last_lines),  # each worker's are printed when it ends
        BrokerCluster(folder) as brokers,
        Cluster(brokers, "demo", folder, "--clock=event") as cluster,
        Disruptor(cluster, options.seed) as disruptor,
    ):
        with StormFeed(cluster, options.seed, pause_s=0.3) as feed:
            for number, kind in enumerate(disruptor.run(options.disruptions), 1):
                say(f"{number:4} at {time.strftime('%X')}, hour {feed.hours:5.1f}: {kind}")
            disruptor.settle()
            feed.flow_for(hours=1)
            rows, alerts = feed.finish()
        say(f"Disruptions: {_listed(disruptor.counts)}")
        say(f"Events: {_listed(Counter(event['type'] for event in feed.sent))}")
        say(f"The replay has {len(rows)} rows and {len(alerts)} alert events")
        found = {"replayed-rows": rows, "replayed-alerts": alerts}
        try:
            repeats = assert_equal_to_replay(cluster, disruptor.workers, rows, alerts)
        except (Exception, Stopped):
            found |= {"topic-rows": cluster.topic_rows(), "topic-alerts": cluster.alerts()}
            for name, items in found.items():
                (folder / f"{name}.jsonl").write_text("\n".join(map(json.dumps, items)))
            raise
        say(f"Repeated alert events dropped: {repeats}")
        crashed = [
            log.name for log in folder.glob("worker-*.log") if "Traceback" in log.read_text()
        ]
        assert not crashed, f"these logs have a traceback: {crashed}"
        assert not (faults := cluster.logged_faults()), f"these findings are false: {faults}"


def _listed(counts):
    return ", ".join(f"{name} {count}" for name, count in sorted(counts.items()))


def _stop(number, _):
    # A second signal must not cut short the ending of the processes.
    for each in _ENDING_SIGNALS:
        signal.signal(each, lambda *_: None)
    raise Stopped("out of time" if number == signal.SIGALRM else signal.Signals(number).name)


if __name__ == "__main__":
    sys.exit(main())
