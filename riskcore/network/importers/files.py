"""Finding and reading a model's files, which were often saved on Windows."""

import codecs
from pathlib import Path

from riskcore.errors import InputError, Problem, file_errors

MOST_MODEL_BYTES = 1 << 30


def read_text(path: Path) -> str:
    with file_errors(path):
        if not path.is_file():
            message = "This is not a file" if path.exists() else "No such file"
            raise InputError(Problem(message, "Name the model's file", str(path)))
        if path.stat().st_size > MOST_MODEL_BYTES:
            raise InputError(Problem("It is over 1 GiB", "Import it in parts", str(path)))
        stored = path.read_bytes()
    is_wide = stored.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return stored.decode("utf-16" if is_wide else "utf-8-sig")
    except UnicodeDecodeError:
        return stored.decode("latin-1")  # keeps different names different


def find_path(folder: Path, written: str) -> Path:
    """A path as Windows would find it: with either slash, and in any case."""
    path = folder
    for part in Path(written.replace("\\", "/")).parts:
        if not (path / part).exists() and path.is_dir():
            alike = sorted(p.name for p in path.iterdir() if p.name.lower() == part.lower())
            part = alike[0] if alike else part
        path /= part
    return path
