"""What a switching plan does, found the slow way, as an oracle for riskcore.restoration.

It shares no code with riskcore. Nodes are names, a switch state is the set of closed devices, and
every question is a fresh search.
"""

from collections import defaultdict
from itertools import combinations

from tests.support.brute_force import PROTECTIVE, SWITCHING


class Grid:
    """A radial network, and what is wrong with it."""

    def __init__(self, case):
        self.devices = {device["id"]: device for device in case.devices}
        self.loads = case.loads
        self.sources = {source["node"] for source in case.sources}
        self.ends = {name: (d["from_node"], d["to_node"]) for name, d in self.devices.items()}
        self.at = defaultdict(list)
        for name, (a, b) in self.ends.items():
            self.at[a].append((name, b))
            self.at[b].append((name, a))
        self.normal = {name for name, d in self.devices.items() if not d.get("normally_open")}
        self.switches = {name for name, d in self.devices.items() if d["kind"] in SWITCHING}
        self.operable = self.switches | (set(self.devices) - self.normal)
        self.load_kw = {load["id"]: load["average_kw"] for load in self.loads}

    def ways(self, starts, closed):
        """For each node that is joined to `starts`: the devices on its way there, nearest first."""
        found = dict.fromkeys(sorted(starts), ())
        queue = list(found)
        for near in queue:
            for name, far in self.at[near]:
                if name in closed and far not in found:
                    found[far] = (name, *found[near])
                    queue.append(far)
        return found

    def reach(self, starts, closed):
        return set(self.ways(starts, closed))

    def is_radial(self, sources, closed):
        live = self.reach(sources, closed)
        return sum(self.ends[name][0] in live for name in closed) == len(live) - len(sources)

    def killed_by(self, name, closed):
        """The zones that are dead until a device is repaired."""
        zones = [self.reach({end}, closed - self.operable) for end in self.ends[name]]
        if name in self.switches:
            zones = [zone for zone in zones if not zone & self.sources]
        return set().union(*zones)

    def clears(self, name, closed, sources):
        """The device, or else the source's node, that opens for a fault. None if it is dead."""
        ways = self.ways(sources, closed)
        if name not in closed or self.ends[name][0] not in ways:
            return None
        upper = min(self.ends[name], key=lambda end: len(ways[end]))
        if name in self.switches and upper not in self.killed_by(name, closed):
            return name
        above = [each for each in ways[upper] if self.devices[each]["kind"] in PROTECTIVE]
        return above[0] if above else (self.reach({upper}, closed) & sources).pop()

    def supplied(self, sources, closed):
        live = self.reach(sources, closed)
        return [load for load in self.loads if load["node"] in live]

    def flows_kw(self, sources, closed, load_kw=None):
        ways, flows = self.ways(sources, closed), defaultdict(float)
        for load in self.loads:
            for name in ways.get(load["node"], ()):
                flows[name] += (load_kw or self.load_kw)[load["id"]]
        return flows

    def restorable(self, sources, usable, forbidden):
        """The nodes with a way to a source around the forbidden ones, whatever the limits."""
        return self.reach(sources, {n for n in usable if not set(self.ends[n]) & forbidden})

    def best(self, closed, operable, is_allowed, score):
        """By exhaustive search: the best score, and the fewest operations that reach it."""
        found = None
        for count in range(len(operable) + 1):
            for moved in combinations(sorted(operable), count):
                state = closed ^ set(moved)
                if (found is None or score(state) > found[0]) and is_allowed(state):
                    found = score(state), count
        return found


def customers(loads):
    return sum(load["customers"] for load in loads)


def critical_customers(loads):
    return sum(load["class1_customers"] + load["class2_customers"] for load in loads)
