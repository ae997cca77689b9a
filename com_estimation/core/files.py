"""Reads users' text files and writes results so that nothing is lost."""

import codecs
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from com_estimation.core.errors import ComEstimationError, OutputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decode(raw: bytes | bytearray) -> str:
    """Text with Unix line ends, from UTF-8, UTF-16, UTF-32 or, failing those, Windows-1252."""
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8")
    head = raw[:400]
    if encoding == "utf-8" and head.count(0) > len(head) // 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        text = raw.decode("cp1252" if encoding == "utf-8" else encoding, errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_text(path: Path, error: type[ComEstimationError], limit_mb: float) -> str:
    """The decoded file, or `error` if it is unreadable or larger than `limit_mb`."""
    limit = int(limit_mb * 1e6)
    try:
        with path.open("rb") as file:
            too_large, raw = os.fstat(file.fileno()).st_size > limit, bytearray()
            while not too_large and len(raw) <= limit and (more := file.read(1 << 20)):
                raw += more  # one read of `limit` would reserve all of it
    except OSError as cause:
        raise error(f"cannot read {path}: {cause.strerror}. Check the path.") from cause
    if too_large or len(raw) > limit:
        raise error(f"{path} is larger than the limit of {limit_mb:g} MB for this kind of file.")
    return decode(raw)


@contextmanager
def atomic(path: Path, overwrite: bool = True) -> Iterator[Path]:
    """Yield a scratch path of the same name; the file or folder made there then becomes `path`.

    After an error or an interrupt, `path` is as it was and no scratch file is left.
    """
    if path.is_dir() or (path.exists() and not overwrite):
        raise OutputError(f"{path} already exists and is not overwritten. Choose another name.")
    scratch = None
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        scratch = Path(tempfile.mkdtemp(prefix=".partial-", dir=path.parent))
        made = scratch / path.name
        yield made
        for file in made.iterdir() if made.is_dir() else [made]:
            with file.open("rb") as written:
                os.fsync(written.fileno())
        made.replace(path)
    except OSError as cause:
        raise OutputError(
            f"cannot write {path}: {cause.strerror or cause}. Free space or choose another place."
        ) from cause
    finally:
        if scratch:
            shutil.rmtree(scratch, ignore_errors=True)


def write_text(path: Path, text: str, overwrite: bool = True) -> None:
    with atomic(path, overwrite) as scratch:
        scratch.write_text(text, encoding="utf-8")
