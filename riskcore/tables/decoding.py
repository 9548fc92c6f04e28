"""Bytes as lines of text. The encoding comes from clear evidence or from the settings."""

import codecs
import io
import re
from collections.abc import Iterator
from functools import partial
from itertools import chain
from typing import BinaryIO, cast

from riskcore.errors import InputError, Problem
from riskcore.tables.vocabulary import CHINESE_WORDS

LONGEST_LINE = 1 << 24
_SAMPLE_CHARACTERS = 1 << 20
_BLOCK_CHARACTERS = 1 << 15
_SAVE = 'Save it as "CSV UTF-8"'
_NAME_IT = f'{_SAVE}, or set tables.encoding, such as "gbk", "cp1252" or "cp1251"'
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NOT_ASCII = re.compile(r"[^\x00-\x7f]+")
# Without the Icelandic letters, which are Turkish ones in Windows-1254.
_ACCENTED = "[À-ÏÑ-ÖØ-Üß-ïñ-öø-üŒœ]"
_WESTERN_RUN = re.compile(f"(?:{_ACCENTED}|[\xa0°µ²§€ºª«»…\u2013\u2014\u2018\u2019“”]){{1,3}}")
_WESTERN_WORD = re.compile(
    f"[A-Za-z]{{2}}{_ACCENTED}(?![^\0-\x7f])|(?<![^\0-\x7f]){_ACCENTED}[A-Za-z]{{2}}"
    f"|[a-z]{_ACCENTED}{{1,2}}[a-z]|[ 0-9][°µ²§€\u2013\xa0][ 0-9A-Za-z]"
)
# Common in Chinese place names; the same bytes are rare syllables in Korean.
_PLACE_CHARACTERS = frozenset("城北东路区村变电馈")


def text_lines(content: io.BufferedIOBase, start: bytes, file: str, setting: str) -> Iterator[str]:
    """The lines of `content`, whose first bytes are `start`."""
    wide = _wide_encoding(start)
    if start.startswith(codecs.BOM_UTF8):
        content.read(len(codecs.BOM_UTF8))
        setting = "utf-8"
    # Latin-1 keeps every byte, so the choice can wait for the first line that is not ASCII.
    with io.TextIOWrapper(cast(BinaryIO, content), wide or "latin-1", newline="") as text:
        done = 0
        try:
            # Plain ASCII is checked a block at a time, which is much faster.
            while block := text.read(_BLOCK_CHARACTERS) + text.readline(LONGEST_LINE):
                if "\0" in block or len(block) >= LONGEST_LINE or not block.isascii():
                    break
                plain = io.StringIO(block, newline="").readlines()
                done += len(plain)
                yield from plain
            rest = iter(partial(text.readline, LONGEST_LINE), "")
            lines = chain(io.StringIO(block, newline=""), rest)
            for number, line in enumerate(lines, done + 1):
                if "\0" in line or len(line) >= LONGEST_LINE:
                    raise _not_a_line(line, file, number)
                if not (wide or line.isascii()):
                    yield from _decoded(chain([line], lines), number, file, setting)
                    return
                yield line
        except UnicodeError:
            message = f"The {wide} text is cut short or damaged"
            raise InputError(Problem(message, _SAVE, file)) from None


def _wide_encoding(start: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    even, odd = start[0:200:2].count(0), start[1:200:2].count(0)
    if max(even, odd) > 1 + 4 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _not_a_line(line: str, file: str, number: int) -> InputError:
    if "\0" in line:
        message = "The line holds a NUL character, so this is not plain text"
    else:
        message = f"The line reaches the limit of {LONGEST_LINE:,} characters"
    return InputError(Problem(message, f"{_SAVE} or as xlsx", file, number))


def _decoded(lines: Iterator[str], first: int, file: str, setting: str) -> Iterator[str]:
    ahead, size = [], 0
    for line in lines:
        ahead.append(line)
        if (size := size + len(line)) > _SAMPLE_CHARACTERS:
            break
    sample = "".join(line for line in ahead if not line.isascii()).encode("latin-1")
    encoding = _encoding_of(sample, setting)
    for number, line in enumerate(chain(ahead, lines), first):
        if "\0" in line or len(line) >= LONGEST_LINE:
            raise _not_a_line(line, file, number)
        try:
            yield line if line.isascii() else line.encode("latin-1").decode(encoding or "utf-8")
        except UnicodeError:
            if encoding:
                message = f"The line is not in the encoding {encoding}"
            else:
                message = "This is not UTF-8 text, and too little in it shows its encoding"
            raise InputError(Problem(message, _NAME_IT, file, number)) from None


def _encoding_of(sample: bytes, setting: str) -> str | None:
    if _reading(sample, "utf-8"):
        return "utf-8"
    if setting != "auto":
        return setting
    as_gbk = _reading(sample, "gb18030")
    if not CHINESE_WORDS.isdisjoint(re.split(r"[\s,;|\"(\uff08]+", as_gbk)):
        return "gb18030"
    chinese, western = _is_chinese(as_gbk), _is_western(_reading(sample, "cp1252"))
    if chinese == western:
        return None
    return "gb18030" if chinese else "cp1252"


def _reading(sample: bytes, encoding: str) -> str:
    try:
        return sample.decode(encoding)
    except UnicodeError:
        return ""


def _is_chinese(text: str) -> bool:
    """Nearly all everyday characters, in bytes that are neither Russian nor Korean."""
    characters = "".join(_NOT_ASCII.findall(text))
    codes = [character.encode("gb2312", "ignore") for character in characters]
    everyday = [code for code in codes if b"\xb0" <= code < b"\xd8"]
    punctuation = sum(b"\xa1" <= code < b"\xa4" for code in codes)
    return (
        len(everyday) + punctuation >= 0.9 * len(codes)
        and any(min(code) < 0xC0 for code in everyday)
        and (max(everyday) >= b"\xc9" or not _PLACE_CHARACTERS.isdisjoint(characters))
    )


def _is_western(text: str) -> bool:
    """Accents that stand within Latin words, and no UTF-8 among them."""
    return (
        all(map(_WESTERN_RUN.fullmatch, set(_NOT_ASCII.findall(text))))
        and _WESTERN_WORD.search(text) is not None
        and not re.search("[ÂÃ][\xa0-\xbf]|â€", text)
    )
