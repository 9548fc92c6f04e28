"""The invented storm as a live feed: its script sped up, and dated by the wall clock."""

import json
from collections.abc import Iterator
from itertools import count

from riskcore.times import format_time, parse_time
from stream.demo.storm import STEP_S, Storm


def live_steps(storm: Storm, start_s: float, speed: float) -> Iterator[tuple[float, list[bytes]]]:
    """Each step's wall time and events, for ever. The script starts calm, at `start_s`."""
    for script_s in count(0, STEP_S):
        messages = []
        for message in storm.events(script_s, script_s + STEP_S):
            event = json.loads(message)
            for field in event.keys() & {"time", "start", "end"}:
                event[field] = format_time(start_s + parse_time(event[field], "UTC") / speed)
            messages.append(json.dumps(event).encode())
        yield start_s + script_s / speed, messages
