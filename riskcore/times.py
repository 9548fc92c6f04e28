"""Times are Unix seconds inside, and ISO 8601 in UTC outside."""

import math
import re
from datetime import UTC, datetime, timedelta, tzinfo
from datetime import timezone as fixed_zone
from zoneinfo import ZoneInfo

MINUTE_S = 60.0
HOUR_S = 3600.0
DAY_S = 86400.0
YEAR_S = 365.25 * DAY_S
HOURS_PER_YEAR = 8760.0

# 1973 to 5138. This excludes numbers that are a year, a date like 20250715, or milliseconds.
EARLIEST_UNIX_S = 1e8
LATEST_UNIX_S = 1e11
_MEND = "write ISO 8601, such as 2025-07-15T14:00:00Z, or Unix seconds"
_OFFSET = re.compile(r"(?:utc|gmt)? ?([+-]) ?(\d\d?)(?::?([0-5]\d)(?::00)?)?", re.IGNORECASE)


def zone_of(text: str) -> tzinfo:
    """The zone of an IANA name or a fixed offset. Raises ValueError.

    >>> str(zone_of("Asia/Shanghai")), str(zone_of("UTC+8")), str(zone_of("-03:30"))
    ('Asia/Shanghai', 'UTC+08:00', 'UTC-03:30')
    """
    text = text.strip().replace("\u2212", "-")
    if text.upper() in ("Z", "UTC", "GMT"):
        return UTC
    if (offset := _OFFSET.fullmatch(text)) and int(offset[2]) <= 14:
        ahead = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return fixed_zone(-ahead if offset[1] == "-" else ahead)
    try:
        return ZoneInfo(text)
    except (KeyError, ValueError, OSError):
        mend = "use an IANA name such as Asia/Shanghai, or an offset such as +08:00"
        raise ValueError(f"not a time zone; {mend}") from None


def unix_time_s(count: float) -> float:
    """Seconds of a Unix time in seconds, milliseconds, microseconds or nanoseconds.

    >>> unix_time_s(1752588000500), unix_time_s(1752588000 * 10**9)
    (1752588000.5, 1752588000.0)
    """
    for per_second in (1, 10**3, 10**6, 10**9):
        if EARLIEST_UNIX_S * per_second <= count < LATEST_UNIX_S * per_second:
            return count / per_second
    raise ValueError(f"{str(count)[:60]} is not a time; {_MEND}")


def parse_time(value: str | float | datetime, timezone: str = "UTC") -> float:
    """Unix seconds of a time. One without an offset is read in `timezone`."""
    if isinstance(value, str):
        try:
            value = datetime.fromisoformat(value.strip().upper())
        except ValueError:
            try:
                value = float(str(value))
            except ValueError:
                raise ValueError(f"{str(value)[:60]!r} is not a time; {_MEND}") from None
    if isinstance(value, datetime):
        time_s = value.timestamp() if value.tzinfo else _local_time_s(value, timezone)
        if not 0 <= time_s < LATEST_UNIX_S:
            raise ValueError(f"{value.isoformat()} is outside the years 1970 to 5000; {_MEND}")
        return time_s
    if LATEST_UNIX_S <= value < LATEST_UNIX_S * 1e9:
        raise ValueError(f"{value:.0f} looks like milliseconds or finer; send Unix seconds")
    if not EARLIEST_UNIX_S <= value < LATEST_UNIX_S:
        raise ValueError(f"{str(value)[:60]} is not a time; {_MEND}")
    return float(value)


def _local_time_s(local: datetime, timezone: str) -> float:
    zone = ZoneInfo(timezone)
    first_s, second_s = (local.replace(tzinfo=zone, fold=fold).timestamp() for fold in (0, 1))
    if first_s != second_s:
        problem = "happens twice" if first_s < second_s else "never happens"
        raise ValueError(
            f"{local.isoformat()} {problem} in {timezone}, where the clocks change for daylight "
            'saving; write its offset, or set timezone to a fixed one such as "Etc/GMT+5"'
        )
    return first_s


def format_time(time_s: float) -> str:
    if not math.isfinite(time_s):
        raise ValueError(f"{time_s} is not a time")
    return datetime.fromtimestamp(time_s, UTC).isoformat().replace("+00:00", "Z")
