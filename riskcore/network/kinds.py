"""Kinds of device and the states that they can be in."""

from enum import IntEnum

import numpy as np

from riskcore.arrays import Flags


class Kind(IntEnum):
    """What a device is. SOP is a soft open point; a link is a connection that never fails."""

    BREAKER = 0
    RECLOSER = 1
    FUSE = 2
    SWITCH = 3
    SOP = 4
    OVERHEAD = 5
    CABLE = 6
    TRANSFORMER = 7
    LINK = 8


class State(IntEnum):
    """A device's switch state. If two reports have the same time, the higher state is used."""

    CLOSED = 0
    OPEN = 1
    OUT_OF_SERVICE = 2


def _table(*kinds: Kind) -> Flags:
    return np.array([kind in kinds for kind in Kind])


KIND_NAMES = tuple(kind.name.lower() for kind in Kind)
STATE_NAMES = tuple(state.name.lower() for state in State)

# Index these with an array of kinds.
IS_PROTECTIVE = _table(Kind.BREAKER, Kind.RECLOSER, Kind.FUSE)
IS_SWITCHING = IS_PROTECTIVE | _table(Kind.SWITCH, Kind.SOP)
IS_LINE = _table(Kind.OVERHEAD, Kind.CABLE)
IS_LINE_OR_TRANSFORMER = IS_LINE | _table(Kind.TRANSFORMER)
