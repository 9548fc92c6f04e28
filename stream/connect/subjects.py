"""What a rejected message was about. A lost breaker position is worse than a lost reading."""

import re
from pathlib import Path

from riskcore.network.model import Network
from stream.events.batch import Rejection
from stream.events.files.mapping import read_mapping
from stream.events.files.tags import read_tags
from stream.events.validation import MAX_MESSAGE_BYTES
from stream.settings import Feed

SWITCHING = b'{"type":"switching"}'
# The message may not even be JSON, so its texts and numbers are found by pattern.
_WORDS = re.compile(rb'"([^"]*)"|([\w.]+)')


class Subjects:
    """Gives a text from which the workers' rule for findings can tell the type of what was lost."""

    def __init__(self, network: Network, feed: Feed) -> None:
        tags = read_tags(Path(feed.tags), network) if feed.tags else {}
        constants = read_mapping(feed.mapping).constants if feed.mapping else {}
        stated = constants["type"][0] if constants.get("type") else None
        self._stated = f'{{"type":"{stated}"}}'.encode() if stated else b""
        self._has_tags = bool(tags)
        self._switches = {
            name.encode(): str(tag.fields["device"])
            for name, tag in tags.items()
            if tag.quantity == "state"
        }

    def of(
        self, rejection: Rejection, event: bytes, value: bytes, switched: set[tuple[int, str]]
    ) -> bytes:
        """`event` is the rejected event, if mapping got so far. `switched` is what was sent."""
        if event:
            return event
        if "switching state" in rejection.reason:
            return SWITCHING
        if not self._has_tags:
            return self._stated or value
        words = _WORDS.findall(value[:MAX_MESSAGE_BYTES]) if self._switches else ()
        devices = filter(None, (self._switches.get(text or bare) for text, bare in words))
        is_lost = any((rejection.position, device) not in switched for device in devices)
        return SWITCHING if is_lost else b""
