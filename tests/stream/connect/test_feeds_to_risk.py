"""Telegraf's messages and a stormy METAR go through connect and a worker to the right risk."""

import math
import sys
import time

import pytest
from pandapower import networks

from riskcore.network.importers.pandapower import read_pandapower
from tests.support.connect import ConnectedCluster, telegraf
from tests.support.importing import saved
from tests.support.processes import run_gridrisk, wait_until
from tests.support.requirements import needs
from tests.support.weather_services import metar, weather_services
from tests.support.workers import eventually

KNOT_MS = 1852 / 3600
# From docs/method.md: failures a year, and the chances in a storm and in a thunderstorm.
CLASSES = {
    "overhead": (0.15, 0.004, 0.002),
    "cable": (0.02, 0.0002, 0.0001),
    "transformer": (0.05, 0.0005, 0.001),
}
TAGS = """\
tag,device,quantity,scale
OHL.IA,Line 162,current_a,
OHL.IB,Line 162,current_a,
OHL.IC,Line 162,current_a,
TR1.MW,HV/MV Transformer 1,active_kw,1000
TR1.MVAR,HV/MV Transformer 1,reactive_kvar,1000
TR0.MW,HV/MV Transformer 0,active_kw,1000
CB.POS,Switch 321,state,
"""


def probability(kind, exposure, load_ratio, gust_kt, thunder):
    """Within an hour. The network has no ages, so each rate is its class's."""
    rate, storm, lightning = CLASSES[kind]
    ageing = rate * exposure / 8760
    overload = ageing * math.expm1(max(load_ratio - 0.8, 0))
    strength = (max(gust_kt * KNOT_MS - 10.8, 0) / (17.2 - 10.8)) ** 2
    wind = exposure * strength * -math.log(1 - storm) / 6
    strikes = thunder * exposure * -math.log(1 - lightning) / 2
    return -math.expm1(-(ageing + overload + wind + strikes))
