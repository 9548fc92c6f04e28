import json

import numpy as np

from riskcore.network.kinds import IS_LINE
from riskcore.network.reader import read_network
from tests.support.processes import run_gridrisk


def test_it_passes_the_check_without_a_warning(tmp_path):
    done = run_gridrisk("check", "demo", "--format", "json", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    summary = json.loads(done.stdout)
    assert (summary["feeders"], summary["warnings"]) == (6, [])


def test_line_lengths_agree_with_the_map():
    network = read_network("demo")
    devices, nodes = network.devices, network.nodes
    km = 111.2 * (nodes.x * np.cos(np.radians(nodes.y.mean())) + 1j * nodes.y)
    straight_km = abs(km[devices.from_node] - km[devices.to_node])
    slack = (devices.length_km / straight_km)[IS_LINE[devices.kind]]
    assert 1 <= slack.min() <= slack.max() < 1.15
