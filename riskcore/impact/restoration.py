"""How each zone is restored after each fault.

The result is a list of steps. A step says that everything at and below a zone moves from one
outcome to another; steps further down override it. So a fault costs a few steps, not a visit to
every load.

A *piece* is a subtree cut off below a dead zone, or a de-energised island. A *part* is the share
of one section that lies in one piece. A *feed* is a tie closed to pick up pieces or parts.
"""

from heapq import heappop, heappush
from typing import NamedTuple

import numpy as np

from riskcore.arrays import Ints
from riskcore.compiled import kernel, lean_subroutine, subroutine
from riskcore.impact.faults import FaultZones
from riskcore.impact.zones import Ties, Zones
from riskcore.network.topology import NO_LIMIT

# Outcomes.
UNAFFECTED, AUTOMATED, ISOLATION, TRANSFER, REPAIR = range(5)
# Columns of a step. TIE is the device closed for a transfer, else -1.
FAULT, ZONE, BEFORE, AFTER, TIE = range(5)
# A zone's supply is a feed's number, or one of these.
WAITING, DEAD, FROM_SOURCE, FROM_SOURCE_LATE = -1, -2, -3, -4
# Columns of a feed.
_END, _UPSTREAM, _ROOM, _OUTCOME = range(4)

Step = tuple[int, int, int, int, int]


class _Fault(NamedTuple):
    """One row of `FaultZones`, and the outcome for the tripped zones above the fault."""

    number: int
    dead: int
    second_dead: int
    tripped: int
    second_tripped: int
    upstream_outcome: int


class _Work(NamedTuple):
    """Scratch space, left clean after each fault."""

    pieces: Ints  # those cut off by the fault, in zone order; then islands as they are found
    parts: Ints  # those picked up
    feeds: Ints
    counts: Ints
    piece_feed: Ints
    part_feed: Ints
    piece_state: Ints


# Counts; _TOPMOST is the lowest-numbered part that a limited search has looked at.
_CUT_OFF, _PIECES, _PARTS, _FEEDS, _TOPMOST = range(5)
_UNSEEN, _WHOLE, _SPLIT = range(3)


@kernel
def restore(zones: Zones, ties: Ties, faults: FaultZones) -> Ints:
    """The steps of every fault, a row each, in order of fault."""
    size = len(zones.parent)
    work = _Work(
        np.empty(size, dtype=np.int64),
        np.empty(size, dtype=np.int64),
        np.empty((len(ties.near) + 1, 4), dtype=np.int64),
        np.zeros(5, dtype=np.int64),
        np.full(size, WAITING),
        np.full(size, WAITING),
        np.full(size, _UNSEEN),
    )
    end, child_start = zones.end, ties.tied_child_start
    steps = [(0, 0, 0, 0, 0) for _ in range(0)]
    # By upstream outcome, the last fault that needed a limited search; its topmost part; and the
    # range of its transfer steps.
    searches = [(_Fault(0, -1, -1, -1, -1, UNAFFECTED), -1, 0, 0) for _ in range(REPAIR)]
    for number in range(len(faults.dead)):
        dead, second = faults.dead[number], faults.second_dead[number]
        tripped, second_tripped = faults.tripped[number], faults.second_tripped[number]
        if dead < 0:
            continue
        upstream = AUTOMATED if faults.isolates_automatically[number] else ISOLATION
        if not (0 <= second_tripped < tripped < end[second_tripped]):
            steps.append((number, tripped, UNAFFECTED, upstream, -1))
        steps.append((number, dead, upstream, REPAIR, -1))
        if second_tripped >= 0:
            if not tripped <= second_tripped < end[tripped]:
                steps.append((number, second_tripped, UNAFFECTED, upstream, -1))
            steps.append((number, second, upstream, REPAIR, -1))
        if second >= 0 or child_start[dead] < child_start[dead + 1]:
            fault = _Fault(number, dead, second, tripped, second_tripped, upstream)
            _list_pieces(zones, ties, work, fault)
            if second >= 0 and work.counts[_CUT_OFF] > 1:
                work.pieces[: work.counts[_CUT_OFF]].sort()
            searched, topmost, first, last = searches[upstream]
            if _repeats_search(zones, ties, work, fault, searched, topmost):
                steps.extend([(number, s[1], s[2], s[3], s[4]) for s in steps[first:last]])
                continue
            before = len(steps)
            if _transfer(zones, ties, work, fault, steps):
                searches[upstream] = fault, work.counts[_TOPMOST], before, len(steps)
    table = np.empty((len(steps), 5), dtype=np.int64)
    for row, step in enumerate(steps):
        for column in range(5):
            table[row, column] = step[column]
    return table


@lean_subroutine
def _list_pieces(zones: Zones, ties: Ties, work: _Work, fault: _Fault) -> None:
    count = 0
    for dead in (fault.dead, fault.second_dead):
        if dead >= 0:
            for index in range(ties.tied_child_start[dead], ties.tied_child_start[dead + 1]):
                child = ties.tied_children[index]
                if not child <= fault.second_dead < zones.end[child]:
                    work.pieces[count] = child
                    count += 1
    work.counts[_CUT_OFF] = work.counts[_PIECES] = count
    work.counts[_PARTS] = work.counts[_FEEDS] = 0
    work.counts[_TOPMOST] = len(zones.parent)


@lean_subroutine
def _repeats_search(
    zones: Zones, ties: Ties, work: _Work, fault: _Fault, earlier: _Fault, topmost: int
) -> bool:
    """Whether a search would repeat that of a fault further up, which never came this far.

    Along a deep feeder with a limited tie at its end, that is most faults.
    """
    piece, end, start = work.pieces[0], zones.end, ties.start
    # No tie may end between the two faults, nor where only one of them trips the supply.
    top = earlier.dead if fault.tripped == earlier.tripped else min(earlier.tripped, fault.tripped)
    return bool(
        work.counts[_CUT_OFF] == 1
        and piece < topmost
        and _within(end, earlier.dead, fault.dead)
        and fault.second_tripped < 0
        and start[piece] == start[top]
        and start[end[piece]] == start[end[top]]
    )


@subroutine
def _transfer(zones: Zones, ties: Ties, work: _Work, fault: _Fault, steps: list[Step]) -> bool:
    """Returns whether a lone piece was searched section by section."""
    if not _feed_directly(zones, ties, work, fault):
        if _may_feed_unlimited(zones, ties, work):
            _feed_unlimited(zones, ties, work, fault, AUTOMATED)
            _feed_unlimited(zones, ties, work, fault, TRANSFER)
        _feed_limited(zones, ties, work, fault)

    _record(zones, ties, work, fault, steps)
    lone = work.counts[_CUT_OFF] == 1 and fault.second_tripped < 0
    searched = lone and work.piece_state[work.pieces[0]] == _SPLIT
    for index in range(work.counts[_PIECES]):
        work.piece_feed[work.pieces[index]] = WAITING
        work.piece_state[work.pieces[index]] = _UNSEEN
    for index in range(work.counts[_PARTS]):
        work.part_feed[work.parts[index]] = WAITING
    return bool(searched)


@lean_subroutine
def _within(end: Ints, top: int, zone: int) -> bool:
    return top >= 0 and top <= zone < end[top]


@lean_subroutine
def _piece(zones: Zones, work: _Work, zone: int) -> int:
    """The piece that holds a zone; -1 if it is in none that a tie can reach."""
    if zone >= zones.energised:
        return int(zones.root[zone])
    low, high = 0, work.counts[_CUT_OFF]
    while low < high:
        middle = (low + high) // 2
        if work.pieces[middle] <= zone:
            low = middle + 1
        else:
            high = middle
    return int(work.pieces[low - 1]) if low and zone < zones.end[work.pieces[low - 1]] else -1


@lean_subroutine
def _supply(zones: Zones, work: _Work, fault: _Fault, zone: int) -> int:
    end = zones.end
    cut_off = _within(end, fault.dead, zone) or _within(end, fault.second_dead, zone)
    if zone < zones.energised and not cut_off:
        tripped = _within(end, fault.tripped, zone) or _within(end, fault.second_tripped, zone)
        return FROM_SOURCE_LATE if tripped and fault.upstream_outcome != AUTOMATED else FROM_SOURCE
    piece = _piece(zones, work, zone)
    if piece < 0:
        return DEAD
    if work.piece_feed[piece] >= 0:
        return int(work.piece_feed[piece])
    return int(work.part_feed[max(zones.section[zone], piece)])


@lean_subroutine
def _is_early(feeds: Ints, supply: int) -> bool:
    """Whether a supply is there without waiting for a crew."""
    return supply == FROM_SOURCE or (supply >= 0 and feeds[supply, _OUTCOME] == AUTOMATED)


@lean_subroutine
def _add_feed(work: _Work, tie_end: int, upstream: int, room: int, outcome: int) -> int:
    feed = int(work.counts[_FEEDS])
    work.counts[_FEEDS] += 1
    work.feeds[feed, _END], work.feeds[feed, _UPSTREAM] = tie_end, upstream
    work.feeds[feed, _ROOM], work.feeds[feed, _OUTCOME] = room, outcome
    return feed


@lean_subroutine
def _exit(end: Ints, far: Ints, exits: Ints, piece: int, beyond: int) -> int:
    """A tie end in the piece that reaches supply outside the subtree `beyond`, else -1."""
    for side in range(2):
        tie_end = exits[piece, side]
        if tie_end >= 0 and not beyond <= far[tie_end] < end[beyond]:
            return int(tie_end)
    return -1


@lean_subroutine
def _feed_directly(zones: Zones, ties: Ties, work: _Work, fault: _Fault) -> bool:
    """Settles the usual case, an unlimited tie straight to supply, in constant time a piece."""
    if fault.second_tripped >= 0:
        return False
    late = fault.dead if fault.upstream_outcome == AUTOMATED else fault.tripped
    settled = True
    for index in range(work.counts[_CUT_OFF]):
        piece = work.pieces[index]
        if zones.head_automated[piece] and ties.tied_by_automation[piece]:
            outcome = AUTOMATED
            tie_end = _exit(zones.end, ties.far, ties.automated_exits, piece, late)
        else:
            outcome = TRANSFER
            tie_end = _exit(zones.end, ties.far, ties.exits, piece, fault.dead)
        if tie_end >= 0:
            work.piece_feed[piece] = _add_feed(work, tie_end, -1, NO_LIMIT, outcome)
        else:
            settled = False
    return settled


@lean_subroutine
def _can_feed(zones: Zones, ties: Ties, piece: int, tie_end: int, outcome: int) -> bool:
    if ties.capacity[tie_end] < NO_LIMIT:
        return False
    separates_automatically = zones.head_automated[piece] or piece >= zones.energised
    return outcome != AUTOMATED or bool(ties.automated[tie_end] and separates_automatically)


@lean_subroutine
def _may_feed_unlimited(zones: Zones, ties: Ties, work: _Work) -> bool:
    """Whether a piece has an unlimited tie, or could have one beyond an island."""
    found = zones.energised < len(zones.parent)
    for index in range(work.counts[_CUT_OFF]):
        first, last = ties.start[work.pieces[index]], ties.start[zones.end[work.pieces[index]]]
        found |= ties.unlimited_before[first] < ties.unlimited_before[last]
    return found


@subroutine
def _feed_unlimited(zones: Zones, ties: Ties, work: _Work, fault: _Fault, outcome: int) -> None:
    """Feeds each waiting piece that a chain of unlimited ties reaches with this outcome."""
    fed = [0 for _ in range(0)]
    index = 0
    while index < work.counts[_PIECES]:
        piece = work.pieces[index]
        index += 1
        for tie_end in range(ties.start[piece], ties.start[zones.end[piece]]):
            if work.piece_feed[piece] >= 0:
                break
            far = ties.far[tie_end]
            if far >= zones.energised and work.piece_state[zones.root[far]] == _UNSEEN:
                work.piece_state[zones.root[far]] = _WHOLE
                work.pieces[work.counts[_PIECES]] = zones.root[far]
                work.counts[_PIECES] += 1
            if _can_feed(zones, ties, piece, tie_end, outcome):
                supply = _supply(zones, work, fault, far)
                late = supply != WAITING and supply != DEAD
                if _is_early(work.feeds, supply) or (late and outcome != AUTOMATED):
                    work.piece_feed[piece] = _add_feed(work, tie_end, -1, NO_LIMIT, outcome)
                    fed.append(piece)
    while fed:
        piece = fed.pop()
        for tie_end in range(ties.start[piece], ties.start[zones.end[piece]]):
            far = ties.far[tie_end]
            if _supply(zones, work, fault, far) == WAITING:
                beyond = _piece(zones, work, far)
                known = beyond < zones.energised or work.piece_state[beyond] != _UNSEEN
                if known and _can_feed(zones, ties, beyond, tie_end, outcome):
                    work.piece_feed[beyond] = _add_feed(work, tie_end, -1, NO_LIMIT, outcome)
                    fed.append(beyond)


@subroutine
def _feed_limited(zones: Zones, ties: Ties, work: _Work, fault: _Fault) -> None:
    """Tries the limited ties in id order, each as soon as one of its ends has supply."""
    usable = [(0, 0) for _ in range(0)]
    for index in range(work.counts[_PIECES]):
        piece = work.pieces[index]
        if work.piece_feed[piece] < 0:
            for tie_end in range(ties.start[piece], ties.start[zones.end[piece]]):
                supply = _supply(zones, work, fault, ties.far[tie_end])
                if supply != WAITING and supply != DEAD:
                    heappush(usable, (ties.rank[tie_end], tie_end))
    while usable:
        tie_end = heappop(usable)[1]
        if _supply(zones, work, fault, ties.near[tie_end]) != WAITING:
            continue
        supply = _supply(zones, work, fault, ties.far[tie_end])
        early = ties.automated[tie_end] and _is_early(work.feeds, supply)
        outcome = AUTOMATED if early else TRANSFER
        feed = _add_feed(work, tie_end, max(supply, -1), ties.capacity[tie_end], outcome)
        if not _take_whole_piece(zones, ties, work, fault, feed, usable):
            first_part = work.counts[_PARTS]
            _take_sections(zones, ties, work, fault, feed, usable)
            _settle_outcomes(zones, work, fault, feed, first_part)


@lean_subroutine
def _reserve(feeds: Ints, feed: int, load: int) -> bool:
    """Books a load on every tie of a feed's path, if all of them have room."""
    link = feed
    while link >= 0:
        if feeds[link, _ROOM] < load:
            return False
        link = feeds[link, _UPSTREAM]
    while feed >= 0:
        feeds[feed, _ROOM] -= load
        feed = feeds[feed, _UPSTREAM]
    return True


@subroutine
def _take_whole_piece(
    zones: Zones, ties: Ties, work: _Work, fault: _Fault, feed: int, usable: list[tuple[int, int]]
) -> bool:
    """Spares the search where it could only end by taking the whole piece."""
    piece = _piece(zones, work, ties.near[work.feeds[feed, _END]])
    first, last = ties.start[piece], ties.start[zones.end[piece]]
    if (
        work.piece_state[piece] == _SPLIT
        or ties.unlimited_before[first] < ties.unlimited_before[last]
        or not _reserve(work.feeds, feed, zones.load_below[piece])
    ):
        return False
    work.piece_feed[piece] = feed
    if piece < zones.energised and not zones.head_automated[piece]:
        work.feeds[feed, _OUTCOME] = TRANSFER
    for tie_end in range(first, last):
        if _supply(zones, work, fault, ties.far[tie_end]) == WAITING:
            heappush(usable, (ties.rank[tie_end], ties.twin[tie_end]))
    return True


@subroutine
def _run(start: Ints, items: Ints, section: int, low: int, high: int, whole: bool) -> Ints:
    """A section's sorted items; of a partial section, those from `low` up to `high`."""
    run = items[start[section] : start[section + 1]]
    return run if whole else run[np.searchsorted(run, low) : np.searchsorted(run, high)]


@subroutine
def _branches(zones: Zones, part: int) -> Ints:
    section = zones.section[part]
    return _run(zones.branch_start, zones.branches, section, part, zones.end[part], part == section)


@subroutine
def _take_sections(
    zones: Zones, ties: Ties, work: _Work, fault: _Fault, feed: int, usable: list[tuple[int, int]]
) -> None:
    """Picks up sections through one limited tie, nearest first, while they fit."""
    # Hops, id of the way in, zone, its piece, the feed so far, and the unlimited tie crossed.
    start = ties.near[work.feeds[feed, _END]]
    frontier = [(0, 0, start, _piece(zones, work, start), feed, -1)]
    while frontier:
        hops, _, zone, piece, feed, crossed = heappop(frontier)
        section = zones.section[zone]
        part = max(section, piece)
        work.counts[_TOPMOST] = min(work.counts[_TOPMOST], part)
        if work.part_feed[part] >= 0:
            continue
        if not _reserve(work.feeds, feed, zones.section_load_below[part]):
            continue
        if crossed >= 0:
            outcome = AUTOMATED if ties.automated[crossed] else TRANSFER
            feed = _add_feed(work, crossed, feed, NO_LIMIT, outcome)
        work.part_feed[part] = feed
        work.piece_state[piece] = _SPLIT
        work.parts[work.counts[_PARTS]] = part
        work.counts[_PARTS] += 1

        if part != piece:
            heappush(
                frontier, (hops + 1, zones.head_rank[part], zones.parent[part], piece, feed, -1)
            )
        for branch in _branches(zones, part):
            if work.part_feed[branch] < 0:
                heappush(frontier, (hops + 1, zones.head_rank[branch], branch, piece, feed, -1))
        first, last = ties.start[part], ties.start[zones.end[part]]
        for tie_end in _run(
            ties.section_start, ties.section_ends, section, first, last, part == section
        ):
            far, rank = ties.far[tie_end], ties.rank[tie_end]
            if _supply(zones, work, fault, far) != WAITING:
                continue
            if ties.capacity[tie_end] < NO_LIMIT:
                heappush(usable, (rank, ties.twin[tie_end]))
            else:
                heappush(frontier, (hops + 1, rank, far, _piece(zones, work, far), feed, tie_end))


@subroutine
def _settle_outcomes(
    zones: Zones, work: _Work, fault: _Fault, first_feed: int, first_part: int
) -> None:
    """A feed needs a crew if a manual switch bounds its parts, or if its own supply does."""
    feeds = work.feeds
    for index in range(first_part, work.counts[_PARTS]):
        part = work.parts[index]
        feed, above = work.part_feed[part], zones.parent[part]
        if feeds[feed, _OUTCOME] != AUTOMATED:
            continue
        manual_head = above >= 0 and not zones.head_automated[part]
        if manual_head and _supply(zones, work, fault, above) != feed:
            feeds[feed, _OUTCOME] = TRANSFER
        for branch in _branches(zones, part):
            if work.part_feed[branch] != feed and not zones.head_automated[branch]:
                feeds[feed, _OUTCOME] = TRANSFER
    for feed in range(first_feed + 1, work.counts[_FEEDS]):
        if feeds[feeds[feed, _UPSTREAM], _OUTCOME] != AUTOMATED:
            feeds[feed, _OUTCOME] = TRANSFER


@subroutine
def _record(zones: Zones, ties: Ties, work: _Work, fault: _Fault, steps: list[Step]) -> None:
    feeds = work.feeds
    for index in range(work.counts[_CUT_OFF]):
        piece = work.pieces[index]
        feed = work.piece_feed[piece]
        if feed >= 0:
            tie = ties.device[feeds[feed, _END]]
            steps.append((fault.number, piece, REPAIR, feeds[feed, _OUTCOME], tie))
    for index in range(work.counts[_PARTS]):
        part = work.parts[index]
        if part >= zones.energised:
            continue
        feed = work.part_feed[part]
        outcome, above = feeds[feed, _OUTCOME], _supply(zones, work, fault, zones.parent[part])
        if above != feed:
            before = feeds[above, _OUTCOME] if above >= 0 else REPAIR
            steps.append((fault.number, part, before, outcome, ties.device[feeds[feed, _END]]))
        for branch in _branches(zones, part):
            if work.part_feed[branch] < 0:
                steps.append((fault.number, branch, outcome, REPAIR, -1))
