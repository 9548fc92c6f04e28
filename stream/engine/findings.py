"""What the service does not know, has dropped or doubts. Unknown must never look calm.

The log, the status, a metric, the page, the dashboards' banner and a rule all show this one list.
"""

from collections.abc import Iterable
from typing import Literal, NamedTuple, get_args

from riskcore.wording import listed

# Risk may be wrong, so someone should act.
WarningCode = Literal[
    "weather_unknown",
    "weather_suspect",
    "rejected_switching",
    "rejected_reports",
    "expired_events",
    "future_events",
    "forecasts_dropped",
    "clock_stepped",
    "reload_refused",
    "network_shrank",
    "state_orphaned",
    "work_unplaced",
    "state_not_saved",
    "topic_reset",
    "topic_settings",
    "open_transaction",
    "workers_differ",
    "feed_down",
    "weather_out_of_range",
    "fault_lapsed",
    "trip_unexplained",
]
# The figures are right, but the network is not in its normal state.
AbnormalCode = Literal["fault", "unsupplied", "de_energised", "loop", "not_commissioned"]
# A lasting limit of this installation, or something minor. It does not call for action now.
NoticeCode = Literal[
    "weather_not_reported",
    "rejected_events",
    "state_in_memory",
    "topics_unchecked",
    "reverse_flow",
    "loading_not_allocated",
]

Code = Literal[WarningCode, AbnormalCode, NoticeCode]
Severity = Literal["warning", "abnormal", "notice"]
SEVERITIES: dict[Code, Severity] = {
    code: severity
    for severity, codes in zip(
        get_args(Severity), (WarningCode, AbnormalCode, NoticeCode), strict=True
    )
    for code in get_args(codes)
}


class Finding(NamedTuple):
    """One thing that an operator should know. Programs go by the code, and people by the text."""

    code: Code
    message: str
    mend: str = ""  # what to do about it
    subject: str = ""  # tells findings of one code apart, even while their messages change
    since_s: float | None = None  # by default, when the service first saw it

    @property
    def severity(self) -> Severity:
        return SEVERITIES[self.code]

    def __str__(self) -> str:
        return f"{self.message} {self.mend}".rstrip()


def named(names: Iterable[str]) -> str:
    """The first few names in order, and how many more there are."""
    return listed(sorted(names))
