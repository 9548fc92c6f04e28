"""Plans for seeded faults, played step by step against an oracle that shares no code with them.

For a longer run, set RESTORATION_SEEDS to a number of seeds, such as 3000.
"""

import os
from collections import Counter

from tests.support.fault_cases import POWER_FACTOR, Storm, advice_of, monitor_after, tell
from tests.support.switching_oracle import critical_customers, customers


def for_seeds(count, check, *known_hard):
    """What the check returns for each seed."""
    found = []
    for seed in [*range(int(os.environ.get("RESTORATION_SEEDS", count))), *known_hard]:
        try:
            found.append(check(seed))
        except AssertionError as error:
            error.add_note(f"seed {seed}")
            raise
    return found


def off(storm, sources, closed):
    dead = storm.normally_live - storm.grid.reach(sources, closed)
    return [load for load in storm.grid.loads if load["node"] in dead]


def passed_limits(storm, sources, closed):
    """A dead end, or a device that is fed as usual, may carry its usual load."""
    grid, found = storm.grid, set()
    ways, usual = grid.ways(sources, closed), grid.ways(grid.sources, grid.normal)
    before = grid.ways(storm.sources, storm.closed)
    moved = {node for node in ways if node not in before and ways[node] != usual.get(node)}
    loaded = {load["node"] for load in grid.loads if storm.load_kw[load["id"]]}
    gaining = {name for node in moved & loaded for name in ways[node]}
    usual_kw = grid.flows_kw(grid.sources, grid.normal, storm.load_kw)
    for name, kw in grid.flows_kw(sources, closed, storm.load_kw).items():
        device = grid.devices[name]
        most_kw = min(device.get("transfer_kw", kw), device.get("rating_kva", 1e9) * POWER_FACTOR)
        if name in gaining and kw > most_kw + 1e-4:
            others = set(grid.devices) - {name}
            is_dead_end = not set(grid.ends[name]) <= grid.reach(grid.sources, others)
            if not is_dead_end or kw > usual_kw[name] + 1e-4:
                found.add(name)
    return found


def isolated(storm, closed, barred):
    """The sources that can supply."""
    return {node for node in storm.grid.sources if not storm.grid.reach({node}, closed) & barred}


def play(storm, advice):
    """Checks each step. Returns the sources that supply and the closed devices at the end."""
    grid = storm.grid
    sources, closed, maybe_closed = set(storm.sources), set(storm.closed), set(storm.reported)
    has_loops = not grid.is_radial(grid.sources, grid.normal)
    barred = storm.forbidden | storm.switched_off
    assert len({step["device"] for step in advice["steps"]}) == len(advice["steps"])
    for step in advice["steps"]:
        name, live = step["device"], grid.reach(sources, closed)
        assert name in grid.operable
        assert step["remote"] == grid.devices[name].get("automated", False)
        if step["action"] == "open":
            assert name in maybe_closed
            closed.discard(name)
            maybe_closed.discard(name)
            sources |= isolated(storm, maybe_closed, barred) if step["loads"] else set()
        else:
            assert name not in closed | storm.unusable
            beside = grid.reach(grid.ends[name], closed)
            sources |= isolated(storm, maybe_closed - {name}, barred) & beside
            (dead_end,) = set(grid.ends[name]) - grid.reach(sources, closed)
            assert not grid.reach({dead_end}, closed) & (barred | grid.sources)
            # Were an inferred trip not real, the closing would still be safe.
            beyond = grid.reach({dead_end}, maybe_closed - {name})
            assert not beyond & (barred | grid.sources)
            closed.add(name)
            maybe_closed.add(name)
        after = grid.reach(sources, closed)
        assert live <= after
        assert not (after - live) & barred
        assert grid.is_radial(sources, closed) or has_loops
        assert not passed_limits(storm, sources, closed)
        back = [load for load in grid.loads if load["node"] in (after - live) & storm.normally_live]
        assert step["customers_restored"] == customers(back)
        assert step["critical_customers_restored"] == critical_customers(back)
        assert set(step["loads"]) == {load["id"] for load in back}
    sources |= isolated(storm, maybe_closed, barred)
    left = off(storm, sources, closed)
    assert advice["customers_off_after"] == customers(left)
    assert advice["critical_customers_off_after"] == critical_customers(left)
    return sources, closed


def plan_for(storm):
    return advice_of(monitor_after(storm.network, storm.events, storm.at + 10))


def operable(storm):
    grid = storm.grid
    return grid.operable - storm.unusable


def check_safe(seed):
    storm = Storm(seed)
    monitor = monitor_after(storm.network, storm.events, storm.at + 10)
    assert monitor.view.interruption.off().customers == customers(
        off(storm, storm.sources, storm.closed)
    )
    advice = advice_of(monitor)
    play(storm, advice)
    return {step["purpose"] for step in advice["steps"]}


def check_all(seed):
    storm = Storm(seed, limits=False, past=False)
    advice = plan_for(storm)
    play(storm, advice)
    grid = storm.grid
    usable = (storm.closed - storm.unusable) | operable(storm)
    within = grid.restorable(grid.sources - storm.forbidden, usable, storm.forbidden)
    lost = storm.normally_live - within - storm.live
    assert advice["customers_off_after"] == customers(x for x in grid.loads if x["node"] in lost)


def check_replan(seed):
    storm = Storm(seed)
    monitor = monitor_after(storm.network, storm.events, storm.at + 10)
    first = advice = advice_of(monitor)
    for _ in range(len(first["steps"]) + 3):
        play(storm, advice)
        assert advice["customers_off_after"] == first["customers_off_after"]
        assert advice["critical_customers_off_after"] == first["critical_customers_off_after"]
        if not advice["steps"]:
            break
        step = advice["steps"][0]
        state = "open" if step["action"] == "open" else "closed"
        storm.switch(step["device"], state)
        tell(monitor, storm.events[-1:], storm.at)
        advice = advice_of(monitor)
    assert not advice["steps"]


def check_order(seed):
    storm = Storm(seed)
    events = storm.rng.sample(storm.events, len(storm.events))
    monitor = monitor_after(storm.network, [], storm.at + 10)
    for event in events + events[:2]:
        tell(monitor, [event], storm.at + 10)
        monitor.view.interruption.off()
    assert advice_of(monitor) == plan_for(storm)


def score(loads):
    """Class 1 counts double. A load with no customers counts as one."""
    critical = sum(2 * load["class1_customers"] + load["class2_customers"] for load in loads)
    return critical, sum(max(load["customers"], load["average_kw"] > 0) for load in loads)


def gap(seed):
    """The plan's score and operations, and those of the best of all switch states."""
    storm = Storm(seed, past=False, readings=False, reported_share=1)
    grid, live = storm.grid, storm.live
    movable = {name for name in operable(storm) if not set(grid.ends[name]) <= live}
    if len(movable) > 12 or storm.sources != grid.sources or storm.reported != storm.closed:
        return None
    advice = plan_for(storm)
    _, closed = play(storm, advice)

    def worth(state):
        fed = grid.supplied(storm.sources, state)
        return score([load for load in fed if load["node"] in storm.normally_live - live])

    def is_allowed(state):
        after = grid.reach(storm.sources, state)
        # A plan opens a fuse to isolate, but never to shed load.
        fuses = [n for n in storm.closed - state if grid.devices[n]["kind"] == "fuse"]
        return (
            not after & storm.forbidden
            and all(set(grid.ends[name]) & storm.forbidden for name in fuses)
            and grid.is_radial(storm.sources, state)
            and not passed_limits(storm, storm.sources, state)
        )

    return (worth(closed), len(advice["steps"])), grid.best(
        storm.closed, movable, is_allowed, worth
    )


def check_loops(seed):
    storm = Storm(seed, limits=False, past=False, reported_share=0, loops=True)
    monitor = monitor_after(storm.network, storm.events, storm.at + 10)
    now, network = monitor.view.interruption, storm.network
    storm.closed = storm.reported - {network.devices.ids[d] for d in now.protection.inferred}
    storm.sources = {s for s in storm.grid.sources if now.node_live[network.nodes.ids.index(s)]}
    assert not storm.live & storm.forbidden
    play(storm, advice_of(monitor))


def test_each_step_is_safe_within_limits_and_counts_its_customers():
    purposes = Counter(each for found in for_seeds(250, check_safe) for each in found)
    assert min(purposes[each] for each in ("isolate", "close_upstream", "split", "transfer")) > 5


def test_with_unlimited_ties_all_who_can_be_restored_are():
    for_seeds(120, check_all, 154, 196, 388)


def test_a_plan_made_again_after_each_step_is_safe_and_reaches_the_same_end():
    for_seeds(80, check_replan, 141, 1066, 1246, 2124)


def test_the_order_in_which_events_arrive_does_not_matter():
    for_seeds(30, check_order)


def test_no_step_energises_a_fault_where_loops_are_closed():
    for_seeds(60, check_loops, 666, 778, 1599, 1851, 2438)


def test_on_small_networks_no_switch_state_is_better(record_property):
    pairs = [pair for pair in for_seeds(150, gap) if pair and pair[1][1]]
    gaps = {
        "critical_customers": sum(best[0][0] - ours[0][0] for ours, best in pairs),
        "customers": sum(abs(best[0][1] - ours[0][1]) for ours, best in pairs),
        "operations": sum(abs(ours[1] - best[1]) for ours, best in pairs),
    }
    record_property("gap_to_exhaustive_search", {"plans": len(pairs), **gaps})
    print(f"{sum(a != b for a, b in pairs)} of {len(pairs)} plans differ from the best: {gaps}")
    assert len(pairs) >= 10
    # Of the first 3,000 seeds, one has a gap: its breaker's limit is below its usual load.
    assert sum(ours != best for ours, best in pairs) <= len(pairs) // 200, gaps


def test_with_no_time_to_search_a_plan_is_safe_and_nearly_as_good(monkeypatch):
    def restored(seed):
        storm = Storm(5 * seed)  # a long trunk with limited ties
        play(storm, advice := plan_for(storm))
        return sum(step["customers_restored"] for step in advice["steps"])

    searched = sum(for_seeds(40, restored))
    monkeypatch.setattr("riskcore.restoration.plan.SEARCH_LIMIT_S", 0.0)
    assert sum(for_seeds(40, restored)) >= 0.95 * searched
