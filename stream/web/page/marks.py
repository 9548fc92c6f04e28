"""A scene's live state, as one byte for each device and node. static/marks.js reads these."""

import numpy as np

from riskcore.arrays import Ints
from riskcore.network.kinds import State
from stream.engine.view import View
from stream.web.page.scene import Scene

QUIET, RAISED, WARNING, CRITICAL, OPEN, OUT_OF_SERVICE, DEAD, UNKNOWN = range(8)
# A node's byte is its outcome if the chosen device failed, or this.
UNSUPPLIED = 5


def device_marks(view: View, scene: Scene, has_risk: bool) -> bytes:
    rows = scene.devices
    level, state = view.level[rows], view.state[rows]
    cases = {
        OUT_OF_SERVICE: state == State.OUT_OF_SERVICE.value,
        OPEN: state == State.OPEN.value,
        DEAD: ~view.supply.feeding.node_energised[view.network.devices.from_node[rows]],
        UNKNOWN: ~view.owned[rows] | (not has_risk),
        CRITICAL: level == 2,
        WARNING: level == 1,
        RAISED: view.nears_warning(rows),
    }
    return np.select(list(cases.values()), list(cases), QUIET).astype(np.uint8).tobytes()


def node_marks(view: View, scene: Scene, failed: int | None) -> Ints:
    outcome = 0 if failed is None else view.node_outcomes(failed, scene.nodes)[0]
    return np.where(view.supply.feeding.node_energised[scene.nodes], outcome, UNSUPPLIED)
