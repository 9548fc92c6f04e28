"""Pieces of messages about a user's input."""

from collections.abc import Iterable, Sequence
from difflib import get_close_matches


def quoted(text: str) -> str:
    """A user's text, cut short and with control characters escaped."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def suggestion(word: str, choices: Iterable[str], cutoff: float = 0.6) -> str:
    """A question that offers the nearest choice, or "" where none is near."""
    by_folded = {choice.casefold(): choice for choice in choices}
    nearest = get_close_matches(word[:200].casefold(), by_folded, n=1, cutoff=cutoff)
    return f"Did you mean {quoted(by_folded[nearest[0]])}? " if nearest else ""


def listed(ids: Sequence[str], rows: Sequence[int] | None = None, most: int = 10) -> str:
    """The ids, or those at `rows`, for a sentence: the first few and a count of the rest."""
    rows = range(len(ids)) if rows is None else rows
    shown = ", ".join(ids[row] for row in rows[:most])
    return shown if len(rows) <= most else f"{shown} and {len(rows) - most:,} more"
