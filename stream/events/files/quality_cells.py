"""Which rows a table's quality columns vouch for. Whatever is not clearly good is not used."""

import re
from collections.abc import Iterator, Sequence
from functools import lru_cache

from riskcore.tables.cell_errors import CellError
from riskcore.tables.vocabulary import TRUTH
from riskcore.wording import quoted
from stream.events.files.mapping import ColumnMapping
from stream.events.files.units import bare
from stream.events.quality import is_good

# A flag's own name says which way it goes.
_FAULT_FLAG = re.compile(
    "(is)?(bad|invalid|iv|nottopical|nt|substituted|sb|blocked|bl|overflow|ov"
    "|questionable|uncertain|suspect|stale)"
)
_GOOD_FLAG = re.compile("(is)?(good|valid|ok)")
_QUALITY = re.compile(
    "q|qds|qual|validity|(data|opc)?(quality|status)(code|flags?|string|text)?|质量|品质|质量码"
)
# Unlike "Fault" or "blocked", these words cannot be about the device itself.
_SURELY_BAD = re.compile("(status)?(bad|invalid|uncertain|questionable|suspect|comm.*fail|无效)")
_SURE_FLAG = re.compile("(is)?(bad|invalid|questionable|uncertain|suspect|substituted|good|valid)")
_GAP = re.compile(r"[\W_]+|(?<=[a-z\d])(?=[A-Z])|(?=质量|品质)")


@lru_cache(maxsize=4096)
def names_quality(heading: str) -> bool:
    name = bare(heading)
    return any(pattern.fullmatch(name) for pattern in (_QUALITY, _FAULT_FLAG, _GOOD_FLAG))


def quality_splits(heading: str) -> Iterator[tuple[str, str]]:
    """Each way to read a heading as what it judges, and a name of a quality.

    >>> list(quality_splits("T13 load (quality)")), list(quality_splits("Status.T13"))
    ([('T13 load', 'quality)')], [('T13', 'Status')])
    """
    for gap in _GAP.finditer(heading):
        before, after = heading[: gap.start()], heading[gap.end() :]
        yield from (pair for pair in ((before, after), (after, before)) if names_quality(pair[1]))


def holds_only_quality(name: str) -> bool:
    return bool(re.search("qual|qds|validity|质", bare(name)))


def is_surely_bad(heading: str, text: str) -> bool:
    """For a column that `names_quality` but may hold something else, as Status and Q often do."""
    name, word = bare(heading), text.strip().casefold()
    if _SURE_FLAG.fullmatch(name) and word in TRUTH:
        return TRUTH[word] != bool(_GOOD_FLAG.fullmatch(name))
    return bool(_SURELY_BAD.match(bare(word)))


class QualityError(CellError):
    """A value that is not to be used. `is_clear` unless its quality was not understood."""

    def __init__(self, message: str, mend: str, is_clear: bool = False) -> None:
        super().__init__(message, mend)
        self.is_clear = is_clear


def first_faults(*columns: Sequence[CellError | None]) -> list[CellError | None]:
    return [next(filter(None, faults), None) for faults in zip(*columns, strict=True)]


class QualityColumn:
    """Judges the cells of one column. One that `may_be_other` counts only where surely bad."""

    def __init__(
        self, heading: str, source: ColumnMapping | None, may_be_other: bool = False
    ) -> None:
        self._heading, self._may_be_other = heading, may_be_other
        self._replacements = source.replacements if source else {}
        self._scheme = source.scheme if source else None
        name = bare(re.split(r"[./]", heading)[-1])
        self._is_fault_flag = bool(_FAULT_FLAG.fullmatch(name))
        self._is_flag = self._is_fault_flag or bool(_GOOD_FLAG.fullmatch(name))
        self._true_is_good = bool(_QUALITY.fullmatch(name))

    def faults(self, cells: Sequence[str]) -> list[CellError | None]:
        found = {cell: self._fault(cell.strip()) for cell in set(cells)}
        return list(map(found.__getitem__, cells))

    def _fault(self, text: str) -> CellError | None:
        good = self._is_good(text)
        if good:
            return None
        mend = "Check its source"
        if good is None:
            mend = (
                "If that is good, say so with scheme or values under columns.quality in a mapping"
            )
        message = f"{self._heading} is {quoted(text)}, so the value is not used"
        return QualityError(message, mend, good is not None)

    def _is_good(self, text: str) -> bool | None:
        if self._may_be_other:
            return not is_surely_bad(self._heading, text)
        word = text.casefold()
        if word in self._replacements:
            return is_good(self._replacements[word], self._scheme)
        if self._is_flag and word in TRUTH:
            return TRUTH[word] != self._is_fault_flag
        if word in ("true", "false") and not self._true_is_good:
            return None
        return is_good(text, self._scheme)
