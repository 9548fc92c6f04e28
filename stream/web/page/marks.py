"""A scene's state, as one byte for each device and node. static/marks.js reads these."""

import numpy as np

from riskcore.arrays import Codes, Ints
from riskcore.network.kinds import State
from riskcore.restoration.interruption import Interruption
from stream.engine.view import View
from stream.web.page import condition
from stream.web.page.scene import Scene

QUIET, RAISED, WARNING, CRITICAL, OPEN, OUT_OF_SERVICE, DEAD, UNKNOWN = range(8)
FAILED, PLANNED, TRIPPED, TRIP_INFERRED, TAKEN_AS_OFF = range(8, 13)
# A node's byte is its outcome if the chosen device failed, or one of these.
UNSUPPLIED, NORMALLY_DEAD, RESTORED = 5, 6, 7


def level_marks(view: View, scene: Scene, has_risk: bool) -> Ints:
    rows = scene.devices
    cases = {
        UNKNOWN: ~view.owned[rows] | (not has_risk),
        CRITICAL: view.level[rows] == 2,
        WARNING: view.level[rows] == 1,
        RAISED: view.nears_warning(rows),
    }
    return np.select(list(cases.values()), list(cases), QUIET)


def device_marks(now: Interruption, codes: Codes, scene: Scene, otherwise: Ints | int) -> bytes:
    rows = scene.devices
    code, state = codes[rows], now.zones.state[rows]
    cases = {
        FAILED: code == condition.FAILED,
        PLANNED: code == condition.PLANNED,
        TRIPPED: code == condition.TRIPPED,
        TRIP_INFERRED: code == condition.TRIP_INFERRED,
        TAKEN_AS_OFF: code == condition.TAKEN_AS_OFF,
        OUT_OF_SERVICE: state == State.OUT_OF_SERVICE.value,
        OPEN: state == State.OPEN.value,
        DEAD: ~now.node_live[now.network.devices.from_node[rows]],
    }
    return np.select(list(cases.values()), list(cases), otherwise).astype(np.uint8).tobytes()


def node_marks(now: Interruption, scene: Scene, otherwise: Ints | int) -> bytes:
    dead = np.where(now.network.normally_energised[scene.nodes], UNSUPPLIED, NORMALLY_DEAD)
    return np.where(now.node_live[scene.nodes], otherwise, dead).astype(np.uint8).tobytes()
