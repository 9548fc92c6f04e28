"""A scene's live state, as one byte for each device and node. static/marks.js reads these."""

import numpy as np

from riskcore.arrays import Ints
from riskcore.network.kinds import State
from stream.engine.monitor import Monitor
from stream.web.page.scene import Scene

QUIET, RAISED, WARNING, CRITICAL, OPEN, OUT_OF_SERVICE, DEAD, UNKNOWN = range(8)
# A node's byte is its outcome if the chosen device failed, or this.
UNSUPPLIED = 5


def device_marks(monitor: Monitor, scene: Scene, has_risk: bool) -> bytes:
    scores, live, rows = monitor.scores, monitor.scorer.outage, scene.devices
    level, state = scores.level[rows], live.state[rows]
    cases = {
        OUT_OF_SERVICE: state == State.OUT_OF_SERVICE.value,
        OPEN: state == State.OPEN.value,
        DEAD: ~live.feeding.node_energised[monitor.network.devices.from_node[rows]],
        UNKNOWN: ~monitor.owned[rows] | (not has_risk),
        CRITICAL: level == 2,
        WARNING: level == 1,
        RAISED: scores.risk[rows] > scores.thresholds.warning / 2,
    }
    return np.select(list(cases.values()), list(cases), QUIET).astype(np.uint8).tobytes()


def node_marks(monitor: Monitor, scene: Scene, failed: int | None) -> Ints:
    live = monitor.scorer.outage
    outcome = 0 if failed is None else live.node_outcomes(failed, scene.nodes)[0]
    return np.where(live.feeding.node_energised[scene.nodes], outcome, UNSUPPLIED)
