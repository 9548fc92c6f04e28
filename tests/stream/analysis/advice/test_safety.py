"""No move energises what must stay dead, and a change that would is named."""

import random

import pytest

from riskcore import build_network
from stream.analysis.advice.restoration import Circumstances, advise
from stream.analysis.advice.what_if import Situation, what_if
from stream.runtime.service import Service
from stream.settings import ServiceSettings
from tests.support.monitors import TWO_FEEDERS, feed, outage, service_of, switching


def close(device):
    return switching(0, device, "closed")


def open_(device):
    return switching(0, device, "open")


def after(*events, network=TWO_FEEDERS):
    service = service_of(network)
    feed(service, *events, at=3600)
    return service


def asked(service, *changes, feeders=9):
    copy = Situation.of(service.view, service.monitor.network).monitor()
    return what_if(copy, changes, feeders=feeders)


def test_a_breaker_is_not_advised_to_close_onto_a_fault():
    service = after(outage(0, "MOR-OH1"), switching(1, "MOOR", "open"), network="demo")
    study = asked(service, close("TIE-RIDGE"))
    assert study["moves"] == []
    danger = "DANGER: change 1 closes TIE-RIDGE. "
    danger += "This would energise the zone of MOR-OH1, which has failed."
    assert study["dangers"] == [danger] == study.warnings[:1]
    isolated = asked(service, open_("MOR-SW1"), close("TIE-RIDGE"))
    assert isolated["dangers"] == []
    assert "MOOR" not in [move["close"] for move in isolated["moves"]]


TRIP = switching(0, "B1", "open")
ISOLATED = [switching(0, "K11", "open"), switching(0, "K12", "open")]


# Feeder B1 has P11 (120 customers), then K11, P12 (3), K12, P13 (85) and TIE. B2 has 250.
@pytest.mark.parametrize(
    ("events", "changes", "dangers", "off"),
    [
        ([outage(0, "L11")], [], [], 208),
        ([outage(0, "L11")], [close("B1")], ["1 closes B1"], 208),
        ([outage(0, "L11")], [close("TIE")], ["zone of L11, which has failed"], 458),
        ([outage(0, "L11")], [close("TIE"), open_("K12")], ["1 closes TIE"], 458),
        ([outage(0, "L11")], [open_("K12"), close("TIE")], [], 123),
        ([outage(0, "L11")], [open_("K11")], [], 208),
        ([outage(0, "L11")], [open_("K11"), close("B1")], [], 88),
        ([outage(0, "L11")], [outage(0, "L11", restored=True)], [], 0),
        ([outage(0, "L11"), TRIP], [outage(0, "L11", restored=True), close("B1")], [], 0),
        ([], [outage(0, "T13")], [], 85),
        ([], [outage(0, "T13"), close("R13")], ["2 closes R13"], 85),
        ([outage(0, "TIE")], [close("TIE")], ["energise TIE, which has failed"], 458),
        ([outage(0, "T13"), switching(900, "K12", "open")], [close("TIE")], ["open R13 first"], 85),
        ([outage(0, "L11", planned=True), *ISOLATED], [close("K11")], ["planned outage"], 85),
        ([outage(0, "L11", planned=True), *ISOLATED], [close("TIE")], [], 3),
        ([switching(0, "L12", "out_of_service")], [close("TIE")], ["out of service"], 0),
        ([switching(0, "TIE", "out_of_service")], [close("TIE")], ["TIE, which is out of"], 0),
        ([switching(0, "K12", "out_of_service")], [close("TIE")], [], 0),
        ([TRIP], [close("B1")], ["area behind B1"], 0),
        ([TRIP], [close("B1"), open_("K12"), close("TIE")], ["1 closes B1", "3 closes TIE"], 0),
        ([TRIP], [outage(0, "L11"), open_("K11"), close("B1")], [], 88),
        ([], [open_("B1"), close("B1")], [], 0),
        ([], [open_("K12"), close("TIE")], [], 0),
    ],
)
def test_dangers_and_who_is_off(events, changes, dangers, off):
    study = asked(after(*events), *changes, feeders=len(dangers))
    assert len(study["dangers"]) == len(dangers), study["dangers"]
    assert all(words in text for words, text in zip(dangers, study["dangers"], strict=True))
    assert study.warnings[: len(dangers)] == study["dangers"]
    assert not (dangers and study["moves"])
    totals = {row["figure"]: row["after"] for row in study["totals"]}
    assert study["customers_off"] == totals["customers_off"] == off


def test_a_lapsed_fault_is_a_danger_until_it_is_taken_as_repaired():
    service = after(outage(0, "L11"), *ISOLATED)
    feed(service, at=ServiceSettings().events.fault_hold_h * 3600 + 1)
    [danger] = asked(service, close("K11"))["dangers"]
    assert "zone of L11, which had an outage that nobody has ended" in danger
    assert asked(service, outage(0, "L11", restored=True), close("K11"))["dangers"] == []


def test_only_a_real_opening_is_called_a_trip():
    assert not any("No fault explains" in text for text in asked(after(), open_("B1")).warnings)
    assumed = asked(after(TRIP), outage(0, "L11")).warnings
    assert any(
        text.startswith("Only an assumed outage explains the trip of B1") for text in assumed
    )


class Grid:
    """Random radial feeders with ties, and a plain search of them."""

    def __init__(self, seed):
        self.rng = rng = random.Random(seed)
        self.devices, nodes = {}, []
        for feeder in range(3):
            own = [f"n{feeder}.0"]
            self._add("breaker", "bus", own[0])
            for number in range(1, rng.randint(5, 10)):
                kind = rng.choice(["switch"] * 4 + ["overhead"] * 3 + ["recloser", "fuse"])
                self._add(kind, rng.choice(own[-2:]), f"n{feeder}.{number}")
                own.append(f"n{feeder}.{number}")
            nodes += own
        self.ties = [self._add("switch", *rng.sample(nodes, 2), True) for _ in range(5)]
        self.customers = {node: rng.randint(1, 99) for node in nodes}
        network = build_network(
            devices=list(self.devices.values()),
            loads=[
                {"id": f"p{node}", "node": node, "customers": count, "average_kw": count}
                for node, count in self.customers.items()
            ],
            sources=[{"id": "s", "node": "bus"}],
            settings=ServiceSettings(server={"clock": "event"}),
        )
        self.service, self.closed = Service(network), self.devices.keys() - set(self.ties)

    def _add(self, kind, one, other, is_tie=False):
        name, ends = f"d{len(self.devices)}", {"from_node": one, "to_node": other}
        more = {"length_km": self.rng.randint(1, 9), "normally_open": is_tie}
        self.devices[name] = {"id": name, "kind": kind, **ends, **more}
        return name

    def of_kind(self, *kinds):
        return [n for n, d in self.devices.items() if d["kind"] in kinds and n not in self.ties]

    def ends(self, name):
        return {self.devices[name]["from_node"], self.devices[name]["to_node"]}

    def reach(self, nodes, closed):
        found = set(nodes)
        while more := {n for d in closed if self.ends(d) & found for n in self.ends(d)} - found:
            found |= more
        return found

    def zone(self, name):
        return self.reach(self.ends(name) - {"bus"}, self.of_kind("overhead"))

    def protector(self, name):
        """The nearest protective device above a line. Each node has one device that feeds it."""
        feeds = {self.devices[each]["to_node"]: each for each in self.closed}
        while self.devices[name]["kind"] not in ("breaker", "recloser", "fuse"):
            name = feeds[self.devices[name]["from_node"]]
        return name


def test_no_move_feeds_a_barred_node_or_cuts_anyone_off():
    moves = dangerous = 0
    for seed in range(50):
        grid = Grid(seed)
        rng, lines = grid.rng, grid.of_kind("overhead")
        events, barred, opened, inferred = [], set(), set(), set()
        for line in rng.sample(lines, min(len(lines), rng.randint(1, 2))):
            trouble, above = (
                rng.choice(["fault", "fault", "planned", "out", "trip"]),
                grid.protector(line),
            )
            if trouble == "trip":
                events.append(switching(0, above, "open"))
                opened.add(above)
                barred |= grid.reach({grid.devices[above]["to_node"]}, grid.closed - {above})
                break
            barred |= grid.zone(line)
            if trouble == "out":
                events.append(switching(-9000, line, "out_of_service"))
                opened.add(line)
                break
            events.append(outage(-9000, line, planned=trouble == "planned"))
            inferred |= {above} if trouble == "fault" else set()
        feed(grid.service, *events, at=60)
        reported = grid.closed - opened
        was_live = grid.reach({"bus"}, reported - inferred)
        changes = [close(tie) for tie in rng.sample(grid.ties, rng.choice([0, 0, 1]))]
        reported |= {change["device"] for change in changes}
        live = grid.reach({"bus"}, reported - inferred)
        study = asked(grid.service, *changes)
        if len(events) == 1 and (live - was_live) & barred:
            dangerous += 1
            assert study["dangers"], seed
        for move in study["moves"]:
            moves += 1
            rest = reported - {move["open"]}
            assert grid.reach({"bus"}, (rest | {move["close"]}) - inferred) == live, (seed, move)
            # What only the tie would feed, even if no inferred trip has happened.
            fed = grid.reach({"bus"}, rest | {move["close"]}) - grid.reach({"bus"}, rest)
            assert fed, (seed, move)
            assert not (fed | grid.ends(move["close"])) & barred, (seed, move)
    assert moves > 15
    assert dangerous > 0


def test_each_prefix_of_a_plan_is_safe_and_restores_whom_it_says():
    closings = 0
    for seed in range(15):
        grid = Grid(seed)
        rng, service = grid.rng, grid.service
        *real, assumed = rng.sample(sorted(grid.devices), rng.randint(1, 3))
        feed(service, *(outage(-rng.choice([0, 9000]), name) for name in real), at=0)
        circumstances = Circumstances.of(service.view, service.view.network.device_index[assumed])
        changes, off = [outage(0, assumed)], circumstances.interruption.off().customers
        plan, is_lost = advise(circumstances), circumstances.interruption.protection.lost_sources
        for step in plan["steps"]:
            closings += step["action"] == "close"
            changes.append((close if step["action"] == "close" else open_)(step["device"]))
            off -= step["customers_restored"]
            study = asked(service, *changes, feeders=0)
            assert study["dangers"] == [], (seed, changes)
            assert is_lost or study["customers_off"] == off, (seed, changes)
    assert closings > 12
