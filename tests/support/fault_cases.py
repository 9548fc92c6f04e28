"""Seeded faults on random networks, as the events that report them and as what really happened."""

import random
from collections import defaultdict

from riskcore.network.builder import build_network
from stream.analysis.advice.restoration import Circumstances, advise
from stream.engine.monitor import Monitor
from stream.events.decoder import Decoder
from stream.settings import ServiceSettings
from tests.support.brute_force import PROTECTIVE, Case, Oracle
from tests.support.monitors import NOON_S, encoded, loading, switching
from tests.support.random_networks import deep_case, random_case
from tests.support.switching_oracle import Grid

POWER_FACTOR = 0.8


def outage(at, device, **more):
    return {"type": "outage", "time": NOON_S + at, "device": device, **more}


def monitor_after(network, events, at):
    monitor = Monitor(network)
    monitor.jump(NOON_S + at)
    tell(monitor, events, at)
    return monitor


def tell(monitor, events, at):
    batch = Decoder(monitor.view.network).decode(encoded(events))
    assert batch.rejections == []
    monitor.offer(batch)
    monitor.jump(NOON_S + at)


def advice_of(monitor):
    return advise(Circumstances.of(monitor.view))


class Storm:
    """`closed` and `sources` are the truth, and `reported` is what the events say is closed."""

    def __init__(
        self, seed, limits=True, past=True, readings=True, reported_share=0.5, loops=False
    ):
        self.rng = rng = random.Random(seed)
        case = deep_case(seed) if seed % 5 == 0 else random_case(seed)
        case = Case(case.devices, case.loads, case.sources)
        closers = {device["id"] for device in Oracle(case).loop_closers}
        for device in case.devices:
            if device["id"] in closers and not loops:
                device["normally_open"] = True
            if not limits:
                device.pop("transfer_kw", None)
        for load in case.loads:
            load["power_factor"] = POWER_FACTOR
        self.grid = grid = Grid(case)
        self.sources, self.closed = set(grid.sources), set(grid.normal)
        self.reported = set(self.closed)
        self.normally_live = grid.reach(self.sources, self.closed)
        self.events, self.at = [], 0
        self.unusable, self.forbidden, self.switched_off = set(), set(), set()
        self.load_kw = grid.load_kw
        if limits:
            self._rate()
        if past:
            for _ in range(rng.choice([0, 1, 3])):
                rng.choice([self._move_open_point, self._take_out, self._plan_work, self._open])()
        self.switched_off = self.normally_live - self.live
        if limits and readings and rng.random() < 0.5:
            self._read_meters()
        self._parted, self._faulted = set(), set()
        for _ in range(rng.randint(1, 3)):
            self._fail(reported_share)
        self.network = build_network(
            devices=case.devices, loads=case.loads, sources=case.sources, settings=ServiceSettings()
        )

    @property
    def live(self):
        return self.grid.reach(self.sources, self.closed)

    def _later(self):
        self.at += 400
        return self.at

    def _pick(self, names):
        return self.rng.choice(sorted(names)) if names else None

    def switch(self, name, state):
        """A lost source is back as soon as no fault is joined to it."""
        for closed in self.closed, self.reported:
            (closed.add if state == "closed" else closed.discard)(name)
        self.events.append(switching(self._later(), name, state))
        self._regain_sources()

    def _regain_sources(self):
        for lost in self.grid.sources - self.sources:
            if not self.grid.reach({lost}, self.closed) & self._faulted:
                self.sources.add(lost)

    def _rate(self):
        share, flows = self.rng.choice([0, 0.3, 1]), self.grid.flows_kw(self.sources, self.closed)
        for name, device in self.grid.devices.items():
            if device["kind"] != "link" and self.rng.random() < share:
                device["rating_kva"] = flows[name] / POWER_FACTOR + self.rng.uniform(0.1, 8)

    def _move_open_point(self):
        grid = self.grid
        ways = grid.ways(self.sources, self.closed)
        ties = grid.switches - self.closed - self.unusable
        if tie := self._pick({name for name in ties if set(grid.ends[name]) <= set(ways)}):
            one, other = (set(ways[end]) for end in grid.ends[tie])
            if opened := self._pick((one ^ other) & grid.switches):
                self.switch(tie, "closed")
                self.switch(opened, "open")

    def _take_out(self):
        grid = self.grid
        name = self._pick(grid.devices)
        self.switch(name, "out_of_service")
        self.unusable.add(name)
        if name not in grid.switches:
            self.forbidden |= grid.killed_by(name, self.closed)

    def _plan_work(self):
        grid = self.grid
        if name := self._pick(self.closed - grid.switches):
            if (zone := grid.killed_by(name, self.closed)) & self.sources:
                return
            self.events.append(outage(self._later(), name, planned=True))
            self.unusable.add(name)
            self.forbidden |= zone
            for border in sorted(self.closed & grid.switches):
                if zone & set(grid.ends[border]):
                    self.switch(border, "open")

    def _open(self):
        if name := self._pick(self.closed & self.grid.switches):
            self.switch(name, "open")

    def _read_meters(self):
        """Each source's load is above its average by a factor, and meters at its bus show that."""
        grid, at = self.grid, self._later()
        ways = grid.ways(self.sources, self.closed)
        factor = defaultdict(lambda: self.rng.choice([1, 1.3, 2]))
        heads = {load["id"]: ways.get(load["node"], ())[-1:] for load in grid.loads}
        heads = {n: h[0] for n, h in heads.items() if h and "rating_kva" in grid.devices[h[0]]}
        self.load_kw = {
            n: kw * factor[heads[n]] if n in heads else kw for n, kw in self.load_kw.items()
        }
        flows = grid.flows_kw(self.sources, self.closed, self.load_kw)
        for head in factor:
            ratio = flows[head] / POWER_FACTOR / grid.devices[head]["rating_kva"]
            self.events += [loading(at, head, ratio)] * (ratio < 3)

    def _fail(self, reported_share):
        """A fault on a line that only an unreported trip left dead may have come first."""
        grid, among = self.grid, self.normally_live - self.switched_off
        names = {n for n in self.closed - self.unusable if grid.ends[n][0] in among}
        if not (name := self._pick({n for n in names if grid.devices[n]["kind"] != "link"})):
            return
        self.events.append(outage(self._later(), name))
        self.unusable.add(name)
        self._faulted |= grid.killed_by(name, self.reported)
        self.forbidden |= self._faulted
        tripped = grid.clears(name, self.reported, grid.sources)
        if tripped in grid.sources:
            tripped = grid.clears(name, self.reported - self._parted, grid.sources)
        self.sources.discard(tripped)
        self.closed.discard(tripped)
        if name in grid.switches and set(grid.ends[name]) - grid.killed_by(name, self.closed):
            self.closed.discard(name)  # a failed head device parts from its source
            self._parted.add(name)
            self._regain_sources()
        if (
            tripped in set(grid.devices) - (self.unusable - {name})
            and grid.devices[tripped]["kind"] in PROTECTIVE
            and self.rng.random() < reported_share
        ):
            self.reported.discard(tripped)
            self.events.append(switching(self.at + self.rng.choice([-20, 0, 1]), tripped, "open"))
