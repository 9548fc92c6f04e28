"""Telegraf's messages and a stormy METAR go through connect and a worker to the right risk."""

import csv
import math
import sys
import time

import pandapower as pp
import pytest
from pandapower import networks

from tests.support.connect import ConnectedCluster, telegraf
from tests.support.processes import run_gridrisk, wait_until
from tests.support.weather_services import metar, weather_services
from tests.support.workers import eventually

KNOT_MS = 1852 / 3600
STORMY, CALM = (7.75, 48.43), (7.93, 48.44)  # at the network's western and eastern edges
# From docs/method.md: failures a year, and the chances in a storm and in a thunderstorm.
CLASSES = {
    "overhead": (0.15, 0.004, 0.002),
    "cable": (0.02, 0.0002, 0.0001),
    "transformer": (0.05, 0.0005, 0.001),
}
TAGS = """\
tag,device,quantity,scale
WEST.IA,Line 62,current_a,
WEST.IB,Line 62,current_a,
WEST.IC,Line 62,current_a,
EAST.IA,Line 162,current_a,
TR1.MW,HV/MV Transformer 1,active_kw,1000
TR1.MVAR,HV/MV Transformer 1,reactive_kvar,1000
CB.POS,Switch 321,state,
"""


def terms(kind, exposure, load_ratio=0.0, gust_kt=0.0, thunder=False):
    """Each cause's hazard in an hour. The network has no ages, so each rate is its class's."""
    rate, storm, lightning = CLASSES[kind]
    ageing = rate * exposure / 8760
    strength = (max(gust_kt * KNOT_MS - 10.8, 0) / (17.2 - 10.8)) ** 2
    return {
        "ageing": ageing,
        "overload": ageing * math.expm1(max(load_ratio - 0.8, 0)),
        "storm": exposure * strength * -math.log(1 - storm) / 6,
        "lightning": thunder * exposure * -math.log(1 - lightning) / 2,
    }


def probability(*arguments):
    return -math.expm1(-sum(terms(*arguments).values()))


@pytest.fixture
def oberrhein(tmp_path, monkeypatch):
    # Its own power flow would spend seconds on compiling.
    module = sys.modules["pandapower.networks.mv_oberrhein"]
    monkeypatch.setattr(module, "runpp", lambda *_, **__: None)
    model, folder = tmp_path / "model.json", tmp_path / "oberrhein"
    pp.to_json(networks.mv_oberrhein(), str(model))
    done = run_gridrisk("import", "pandapower", model, "--head-breakers", "--out", folder)
    assert done.returncode == 0, done.stderr
    return folder


def lines_by_station(folder):
    """The lines that are clearly nearer to one station, with whether it is the stormy one."""

    def table(name):
        return csv.DictReader((folder / f"{name}.csv").read_text("utf-8-sig").splitlines())

    nodes = {row["id"]: (float(row["lon"]), float(row["lat"])) for row in table("nodes")}
    for line in (row for row in table("devices") if row["length_km"]):
        ends = nodes[line["from_node"]], nodes[line["to_node"]]
        lon, lat = ((a + b) / 2 for a, b in zip(*ends, strict=True))
        stormy, calm = (
            math.hypot((lon - x) * math.cos(math.radians(lat)), lat - y) for x, y in (STORMY, CALM)
        )
        if abs(stormy / calm - 1) > 0.02:
            yield line, stormy < calm


@pytest.mark.filterwarnings("ignore:tap_dependency_table")
def test_telegraf_and_metar_give_the_right_risk_on_mv_oberrhein(broker, oberrhein, tmp_path):
    now_s = int(time.time())
    with weather_services() as services, ConnectedCluster(broker, oberrhein, tmp_path) as cluster:
        services.metars = [
            metar("WEST", *STORMY, wspd=35, wgst=55, wxString="TS"),
            metar("EAST", *CALM, wspd=6),
        ]
        (tmp_path / "tags.csv").write_text(TAGS)
        (tmp_path / "feeds.toml").write_text(services.feed("metar", interval_s=0.1))
        cluster.create("scada", 3)
        scada = [
            telegraf(now_s - 90, **{"CB.POS": 1}),  # a double point's "open"
            telegraf(now_s - 60, **{"WEST.IA": 500}),
            telegraf(now_s - 59, **{"WEST.IB": 709.5}),
            telegraf(now_s - 58, **{"WEST.IC": 520}),
            telegraf(now_s - 57, **{"TR1.MW": 24}),
            telegraf(now_s - 56, **{"TR1.MVAR": -18}),
            telegraf(now_s - 55, **{"EAST.IA": 838.5}),
            telegraf(now_s - 30, "Bad (0x80000000)", **{"EAST.IA": 0}),
        ]
        for number, message in enumerate(scada):
            cluster.produce("scada", [message], partition=number % 3)
        flags = "--from", cluster.topic("scada"), "--mapping", "telegraf"
        flags += "--tags", tmp_path / "tags.csv", "--config", tmp_path / "feeds.toml"
        copies = [cluster.connect(*flags), cluster.connect(*flags)]
        worker = cluster.start(env={"GRIDRISK_KAFKA__SESSION_TIMEOUT_S": "30"}).wait_ready()

        def is_right(gust_kt):
            rows = {row["device"]: row for row in worker.rows()}
            # The lines are rated 645 A and the transformer 25 MVA, against the 30 of 24 and 18.
            wanted = {
                "Line 62": probability("overhead", 1.0062912706, 1.1, gust_kt, True),
                "HV/MV Transformer 1": probability("transformer", 1, 1.2, gust_kt, True),
                "Line 162": probability("overhead", 2.5953, 1.3),
            }
            for name, chance in wanted.items():
                assert rows[name]["probability"] == pytest.approx(chance, rel=1e-4)
                assert rows[name]["risk"] == pytest.approx(chance * rows[name]["impact"], rel=1e-4)
                assert rows[name]["risk"] > 0
            assert "Line 38" not in rows  # it is below the open breaker
            live = [(line, s) for line, s in lines_by_station(oberrhein) if line["id"] in rows]
            assert min(sum(s for _, s in live), sum(not s for _, s in live)) > 10
            for line, is_stormy in live:
                weather = (gust_kt, True) if is_stormy else ()
                hazards = terms(line["kind"], float(line["length_km"]), 0, *weather)
                causes = rows[line["id"]]["causes"]
                for cause in ("storm", "lightning"):
                    share = hazards[cause] / hazards["ageing"]
                    assert causes[cause] / causes["ageing"] == pytest.approx(share, rel=1e-4)

        eventually(lambda: is_right(55))
        assert {letter["code"] for _, letter in cluster.messages("dead-letter")} == {"bad_quality"}

        def poller():
            polling = [copy for copy in copies if copy.metric("connect_polling")]
            return len(polling) == 1 and all(copy.wait_ready() for copy in copies) and polling[0]

        for copy in copies:  # until both have joined the election, the poller may change
            copy.wait_logged("(Polling|Standing by) in the group")
        leader = wait_until(poller, 90)
        [other] = (copy for copy in copies if copy is not leader)
        polls = [copy.metric("polls_total") for copy in (leader, other)]
        wait_until(lambda: leader.metric("polls_total") >= polls[0] + 3)
        assert other.metric("polls_total") <= polls[1] + 1  # one may have been under way
        leader.process.kill()
        services.metars[0] = metar("WEST", *STORMY, now_s - 5, wspd=40, wgst=70, wxString="TS")
        eventually(lambda: is_right(70))
