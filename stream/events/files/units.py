"""The units that exports use, as factors to the units of the events' fields."""

import re
import unicodedata

_INCH_MM = 25.4


def _factors(*spellings: tuple[str, float]) -> dict[str, float]:
    return {name: factor for names, factor in spellings for name in names.split()}


# The knot, mile, foot and inch are exact by definition (NIST SP 811, appendix B).
_SPEED = _factors(
    ("m/s mps meters/second metres/second 米/秒", 1),
    ("kt kts kn knot knots 节", 1852 / 3600),
    ("km/h kph km/hr kilometers/hour 公里/小时 千米/小时", 1 / 3.6),
    ("mph mi/h miles/hour", 0.44704),
    ("ft/s fps", 0.3048),
    ("0.1m/s", 0.1),
)
_RAIN_RATE = _factors(
    ("mm/h mm/hr mmph 毫米/小时", 1), ("mm/min 毫米/分钟", 60), ("in/h in/hr iph", _INCH_MM)
)
_RATIO = _factors(("ratio pu", 1), ("% percent pct perc 百分比", 0.01))
_CURRENT = _factors(("A amp amps amperes 安 安培", 1), ("kA 千安", 1e3))
_POWER = _factors(("kVA 千伏安", 1), ("MVA 兆伏安", 1e3), ("VA", 1e-3))
_ACTIVE = _factors(("kW 千瓦", 1), ("MW 兆瓦", 1e3), ("W 瓦", 1e-3))
_REACTIVE = _factors(("kvar 千乏", 1), ("Mvar 兆乏", 1e3), ("var 乏", 1e-3))
_LENGTH = _factors(
    ("m metres meters 米", 1), ("km 公里 千米", 1e3), ("ft feet", 0.3048), ("mi miles", 1609.344)
)

RAIN_DEPTH = _factors(("mm 毫米", 1), ("cm", 10), ("in inch inches", _INCH_MM))

# The first unit of each is the field's own.
UNITS = {
    **dict.fromkeys(("wind_ms", "gust_ms"), _SPEED),
    "rain_mm_h": _RAIN_RATE,
    **dict.fromkeys(("load_ratio", "load_ratios"), _RATIO),
    **dict.fromkeys(("current_a", "currents_a"), _CURRENT),
    **dict.fromkeys(("apparent_kva", "apparent_kvas"), _POWER),
    "active_kw": _ACTIVE,
    "reactive_kvar": _REACTIVE,
    **dict.fromkeys(("radius_m", "x", "y"), _LENGTH),
}


def bare(text: str) -> str:
    """Text without case, width, spaces or punctuation: "Wind (km/h)" gives "windkmh"."""
    return re.sub(r"[^\w%]|_", "", unicodedata.normalize("NFKC", text).casefold())


def factor_of(unit: str, units: dict[str, float]) -> float | None:
    wanted = bare(unit)
    return next((factor for name, factor in units.items() if bare(name) == wanted), None)


def unit_names(units: dict[str, float]) -> str:
    """One spelling of each unit, for a message."""
    firsts: dict[float, str] = {}
    for name, factor in units.items():
        firsts.setdefault(factor, name)
    return ", ".join(firsts.values())


def can_state(heading: str, unit: str) -> bool:
    """Without its point, the 01 of "Wind 01 (m/s)" is a sensor's number, and not a tenth."""
    return not unit.startswith("0.1") or bool(re.search(r"0[.,]1", heading))


def stated_unit(heading: str, units: dict[str, float]) -> str | None:
    """The unit that ends a heading, as in "Wind speed (km/h)" or "load_pct"."""
    words = re.findall(r"[a-z0-9]+|%|[^\W_a-z0-9]+", unicodedata.normalize("NFKC", heading).lower())
    for count in (4, 3, 2, 1):
        if len(words) > count:
            ending = "".join(word for word in words[-count:] if word != "per")
            for name in units:
                if bare(name) == ending and can_state(heading, name):
                    return name
    return None
