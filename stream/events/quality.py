"""What the quality that comes with a value says: good, not to be used, or nothing clear."""

import re
from functools import lru_cache
from typing import Literal

Scheme = Literal["iec104", "opc-ua", "opc-classic"]

# Invalid, not topical, substituted, blocked and overflow (IEC 60870-5-101, 7.2.6.3).
_IEC104_FLAGS = 0xF1
_OPC_UA_STATUS = re.compile(r"\(0x([0-9a-f]{1,8})\)\s*$")
_BAD = re.compile(
    r"bad|uncertain|in_?valid|questionable|suspect|doubt|fail|error|fault|time_?d? ?out|stale"
    r"|substitut|block|overflow|off_?line|unknown|unreliable|lost|disconnect|frozen|missing"
    r"|\b(not?|non|nok|false|old|iv|nt|sb|bl|ov)\b|^no[tn]|no_?data|out.?of|无效|坏|异常|可疑|故障|不"
)
# Classic OPC's plain good is "Good, Non-specific, Not limited".
_HARMLESS = re.compile(r"non.?specific|not.?limited|no.?errors?")
_GOOD = re.compile(r"(status)?good|(ok|okay|valid|normal|true)\b|好|良好|正常|有效")


@lru_cache(maxsize=1024, typed=True)
def is_good(quality: str | float, scheme: Scheme | None = None) -> bool | None:
    """None if it does not say. A number says nothing without its scheme, as 0 may be either.

    >>> is_good("OK (0x0)"), is_good("Uncertain"), is_good(0), is_good(0, "opc-classic")
    (True, False, None, False)
    """
    if isinstance(quality, bool):
        return quality
    text = str(quality).strip().casefold()
    if status := _OPC_UA_STATUS.search(text):
        return int(status[1], 16) >> 30 == 0
    if number := re.fullmatch(r"(0x[0-9a-f]{1,8})|(-?\d{1,10})(\.0*)?", text):
        code = int(number[1], 16) if number[1] else int(number[2])
        return None if scheme is None else _is_good_code(code, scheme)
    if _BAD.search(_HARMLESS.sub("", text)):
        return False
    return True if _GOOD.match(text) else None


def _is_good_code(code: int, scheme: Scheme) -> bool:
    match scheme:
        case "iec104":
            return not code & _IEC104_FLAGS
        case "opc-ua":
            return code >> 30 == 0
        case "opc-classic":
            return code & 0xC0 == 0xC0
