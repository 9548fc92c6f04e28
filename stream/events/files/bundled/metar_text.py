"""What an airport report's own text says, for where a service's decoded fields are silent.

A report names only the weather that there is. So its silence means calm only if it was observed.
"""

import re

_THUNDER = re.compile(r"(?<![A-Z])(VC)?TS(?!NO)")
_FALLING = re.compile(r"(?<![A-Z])(?:MI|BC|PR|DR|BL|SH|TS|FZ)*(?:DZ|RA|SN|SG|PL|GR|GS|UP)")
# The intensity is that of the first kind of precipitation named. Hail has none of its own.
_RAIN = re.compile(r"(?<!\S)(\+?)(?:SH|TS|FZ)*(?:GR|GS)?RA")
# Moderate rain starts at 0.11 in/h, and heavy rain above 0.30 in/h (Federal Meteorological
# Handbook No. 1, chapter 8; AMS Glossary of Meteorology, "rain"). Light rain has no lower bound.
_LEAST_RAIN_MM_H = {"": 2.794, "+": 7.62}
_OBSERVED = re.compile(r"\d{6}Z(.*?)(?: (?:RMK|TEMPO|BECMG|INTER|PROB\d\d|FM\d+)\b|$)", re.DOTALL)
_WIND = re.compile(r"(?<!\S)(?:\d{3}|VRB|///)(\d{2,3})(?:G(\d{2,3}))?(KT|MPS)\b")
# The sensor of present weather, or of lightning, is out of order (WMO FM 15; FMH-1, 12.7.2).
_NO_WEATHER = re.compile(r"(?<!\S)(//|PWINO|NIL)(?![^\s=])")
_NO_THUNDER = re.compile(r"\bTSNO\b")


def wind_of(text: str) -> tuple[str | None, str | None, str]:
    """The wind, the gust and their unit.

    >>> wind_of("UUEE 151700Z 27015MPS 9999 TEMPO 27020G30MPS")
    ('15', None, 'mps')
    """
    found = _WIND.search(_observed(text))
    return (found[1], found[2], found[3].lower()) if found else (None, None, "kt")


def has_thunder(codes: str, text: str, has_wind: bool) -> bool | None:
    """At the station or near it; None if that is unknown. `codes` is the present weather.

    >>> [has_thunder(codes, "", True) for codes in ("+TSRA BR", "VCTS", "RETS", "-RA")]
    [True, True, False, False]
    """
    if _THUNDER.search(f"{codes} {_observed(text)}"):
        return True
    return False if _is_watched(codes, text, has_wind) and not _NO_THUNDER.search(text) else None


def is_dry(codes: str, text: str, has_wind: bool) -> bool:
    """Whether it is sure that nothing is falling."""
    return _is_watched(codes, text, has_wind) and not _FALLING.search(f"{codes} {_observed(text)}")


def rain_at_least_stated(rain_mm_h: object, codes: str, text: str) -> object:
    """A gauge's rate, raised to the reported intensity. A bad value stays, to be rejected."""
    signs = _RAIN.findall(f"{codes} {_observed(text)}")
    if not signs:
        return rain_mm_h
    least = max(_LEAST_RAIN_MM_H[sign] for sign in signs)
    is_less = isinstance(rain_mm_h, int | float) and 0 <= rain_mm_h < least
    return least if rain_mm_h is None or is_less else rain_mm_h


def _is_watched(codes: str, text: str, has_wind: bool) -> bool:
    return bool(codes or has_wind) and not _NO_WEATHER.search(f"{codes} {text}")


def _observed(text: str) -> str:
    """What follows the time, without the trend and the remarks."""
    found = _OBSERVED.search(text)
    return found[1] if found else ""
