"""Protection that a model leaves out, added where the user asks."""

from collections import defaultdict, deque
from collections.abc import Hashable, Iterator
from fnmatch import fnmatchcase

from riskcore.network.importers.draft import Branch, Draft

PROTECTIVE = ("breaker", "recloser", "fuse")
LINES = ("overhead", "cable")
_RATINGS = ("rating_a", "rating_kva")
_MOST_LOW_KV = 1.0
_LEAST_TRANSMISSION_KV = 50.0


def add_protection(
    draft: Draft, head_breakers: bool, transformer_fuses: bool, fuses_on: str | None
) -> None:
    matched = False
    for branch, end, is_head, guarded in list(_from_sources(draft)):
        name = branch.name or branch.label
        named = fuses_on is not None and fnmatchcase(name.lower(), fuses_on.lower())
        matched |= named
        if guarded or branch.kind in PROTECTIVE:
            continue
        if is_head and head_breakers:
            _add(draft, branch, end, "breaker", "Added a breaker at the head of these feeders")
            continue
        if is_head:
            draft.note("Feeders that start with no protection; --head-breakers adds it", name)
        if named:
            _add(draft, branch, end, "fuse", "Added a fuse above these devices")
        elif branch.winding_kv and branch.winding_kv[1] <= _MOST_LOW_KV < branch.winding_kv[0]:
            if transformer_fuses:
                _add(draft, branch, end, "fuse", "Added a fuse above these transformers")
            else:
                draft.note("Service transformers with no fuse; --transformer-fuses adds it", name)
        elif branch.kind in (*LINES, "switch") and "fuse" in name.lower():
            draft.note("Named like fuses but not modelled as such; see --fuses-on", name)
    if fuses_on is not None and not matched:
        draft.note("No closed, supplied device has a name that matches --fuses-on")
    _rate_breakers(draft)


def _add(draft: Draft, branch: Branch, end: int, kind: str, finding: str) -> None:
    name = branch.name or branch.label
    draft.insert(branch, end, kind, f"{branch.label}:{kind}", f"{name}:{kind}")
    draft.note(finding, name)


def _rate_breakers(draft: Draft) -> None:
    """Meters are at breakers and reclosers, and a reading cannot be used without a rating."""
    at: dict[Hashable, list[Branch]] = defaultdict(list)
    for branch in draft.branches:
        for node in branch.ends:
            at[node].append(branch)
    for device in draft.branches:
        if device.kind not in ("breaker", "recloser") or any(map(device.cells.get, _RATINGS)):
            continue
        in_series = (each for node in device.ends[::-1] if len(at[node]) == 2 for each in at[node])
        if line := next(
            (b for b in in_series if b.kind in LINES and b.cells.get("rating_a")), None
        ):
            device.cells |= {key: line.cells.get(key) for key in _RATINGS}
            draft.note("Breakers with no rating have their line's", device.name or device.label)


def _from_sources(draft: Draft) -> Iterator[tuple[Branch, int, bool, bool]]:
    """Each supplied branch, its upper end, whether it starts a feeder, and whether it is guarded.

    A feeder starts with the first line below a source or a transformer from transmission.
    Guarded means that a protective device lies above, with no fork, line or step down between.
    """
    at: dict[Hashable, list[tuple[Branch, int]]] = defaultdict(list)
    for branch in draft.branches:
        if not branch.is_open:
            for end, node in enumerate(branch.ends):
                at[node].append((branch, end))
    seen = dict.fromkeys(source.node for source in draft.sources)
    queue = deque((node, True, False) for node in seen)
    walked: set[Branch] = set()
    while queue:
        node, in_station, guarded = queue.popleft()
        below = [(branch, end) for branch, end in at[node] if branch not in walked]
        guarded &= len(below) == 1
        for branch, end in below:
            walked.add(branch)
            is_line = branch.kind in LINES
            yield branch, end, in_station and is_line, guarded
            if (far := branch.ends[1 - end]) in seen:
                continue
            seen[far] = None
            high_kv, low_kv = branch.winding_kv or (0.0, 0.0)
            steps_down = high_kv > 1.2 * low_kv  # a regulator does not
            station = (in_station and not is_line) or low_kv < _LEAST_TRANSMISSION_KV <= high_kv
            stays_guarded = guarded and not is_line and not steps_down
            queue.append((far, station, stays_guarded or branch.kind in PROTECTIVE))
