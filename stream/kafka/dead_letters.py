"""The message that tells a sender which of its messages was not used, and why."""

import msgspec

from riskcore.times import format_time

_MOST_VALUE_BYTES = 64 << 10


def dead_letter(
    topic: str,
    partition: int,
    offset: int,
    written_s: float,
    value: bytes | None,
    code: str,
    reason: str,
) -> tuple[bytes, bytes]:
    """The key and value to send to `topics.keyed(DEAD_LETTER, key)`. `value` is as it arrived."""
    value = value or b""
    letter = {
        "topic": topic,
        "partition": partition,
        "offset": offset,
        "written": format_time(min(max(written_s, 0), 1e11)),
        "code": code,
        "reason": reason,
        "value": value[:_MOST_VALUE_BYTES].decode(errors="backslashreplace"),
        "truncated": len(value) > _MOST_VALUE_BYTES,
    }
    if not _is_text(value):
        # The text above cannot tell an escaped byte from the same four characters.
        letter["value_base64"] = value[:_MOST_VALUE_BYTES]
    return f"{topic}/{partition}/{offset}".encode(), msgspec.json.encode(letter)


def _is_text(value: bytes) -> bool:
    try:
        value.decode()
    except UnicodeDecodeError:
        return False
    return True
