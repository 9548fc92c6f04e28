"""What the service knows to be unusual, unknown or dropped."""

from typing import Literal, NamedTuple

Code = Literal[
    "unsupplied", "de_energised", "loop", "forecasts_dropped", "reload_refused", "expired_events"
]


class Finding(NamedTuple):
    """One thing that an operator should know. Programs go by the code, and people by the text."""

    code: Code
    message: str
