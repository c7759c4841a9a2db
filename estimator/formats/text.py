"""The one place where bytes become text, and text becomes numbers."""

import codecs
import io
import math
import os
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from os import PathLike
from pathlib import Path
from typing import TextIO

from estimator.errors import InputError, Notice

AnyPath = str | PathLike[str]
Line = tuple[int, str]  # its number, from 1, and its text
LineTest = Callable[[str], object]

MAX_FILE_BYTES = 64e6  # a file, unless its reader says otherwise [bytes]
MAX_LINE_CHARS = 4_000_000  # a line, which may have a column for each tile [characters]
TOP_LINES = 10  # that can show which program wrote a file

_MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)
_BINARY = {
    b"PK\x03\x04": "a workbook or a zip archive; save the table as CSV",
    b"\xd0\xcf\x11\xe0": "a workbook; save the table as CSV",
    b"\x1f\x8b": "compressed; unpack it first",
}
_UNDECODED = re.compile("[\udc80-\udcff]+")  # how bytes that are not UTF-8 arrive


def notify(message: str, path: AnyPath | None, line: int | None = None) -> None:
    """Tell the user what was assumed about a file."""
    warnings.warn(str(InputError(message, path, line)), Notice, stacklevel=3)


@contextmanager
def open_lines(
    path: AnyPath, largest: float = MAX_FILE_BYTES, from_windows: LineTest | None = None
) -> Iterator[Iterator[Line]]:
    """Stream UTF-8, UTF-16, UTF-32 or Windows-1252 with any line ending. A pipe works too.

    Windows-1252 gets a notice, unless a line at the top shows that the file is `from_windows`.
    """
    try:
        raw = Path(path).open("rb")  # noqa: SIM115
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", path) from None
    with raw:
        if os.fstat(raw.fileno()).st_size > largest:
            raise _too_large(largest, path)
        with decode_lines(raw, path, largest, from_windows) as lines:
            yield lines


@contextmanager
def decode_lines(
    raw: io.BufferedReader,
    path: AnyPath,
    largest: float = math.inf,
    from_windows: LineTest | None = None,
) -> Iterator[Iterator[Line]]:
    """As `open_lines`, for bytes that are open already."""
    encoding = _encoding(raw.peek(512)[:512], path)
    errors = "surrogateescape" if encoding == "utf-8" else "replace"
    with io.TextIOWrapper(raw, encoding, errors) as file:
        yield _lines(file, largest, path, from_windows)


def _too_large(largest: float, path: AnyPath) -> InputError:
    return InputError(f"over the limit of {largest / 1e6:g} MB for a file of this kind", path)


def _encoding(head: bytes, path: AnyPath) -> str:
    for marks, encoding in _MARKS:
        if head.startswith(marks):
            return encoding
    for start, kind in _BINARY.items():
        if head.startswith(start):
            raise InputError(f"not a text file: it is {kind}", path)
    even, odd = head[::2].count(0), head[1::2].count(0)
    if even + odd <= len(head) / 10 and b"\0" not in head.split(b"\n")[0]:
        return "utf-8"
    if max(even, odd) > 10 * min(even, odd):  # the high bytes of digits and Latin letters
        return "utf-16-le" if odd > even else "utf-16-be"
    if b"\0" in head.split(b"\n")[0]:
        raise InputError("not a text file", path)
    return "utf-8"  # a crash leaves zeros after the last line, which are then refused by line


def _lines(
    file: TextIO, largest: float, path: AnyPath, from_windows: LineTest | None
) -> Iterator[Line]:
    size, told = 0, False
    for line, text in enumerate(iter(partial(file.readline, MAX_LINE_CHARS + 1), ""), 1):
        size += len(text)  # a pipe has no size to look at first
        if size > largest:
            raise _too_large(largest, path)
        if len(text) > MAX_LINE_CHARS and text[-1] != "\n":
            raise InputError(
                f"the line is over the limit of {MAX_LINE_CHARS:,} characters", path, line
            )
        if line <= TOP_LINES and from_windows and from_windows(text):
            told = True
        if not text.isascii():
            text = text.lstrip("\ufeff")  # files that were joined have a mark each
            if _UNDECODED.search(text):
                text = _UNDECODED.sub(_windows, text)
                if not told and not text.lstrip().startswith("#"):
                    told, shown = True, text.strip()[:60]
                    notify(f"not UTF-8, so read as Windows-1252: {shown!r}", path, line)
        yield line, text


def _windows(undecoded: re.Match[str]) -> str:
    return undecoded[0].encode(errors="surrogateescape").decode("cp1252", "replace")


def read_text(path: AnyPath) -> str:
    with open_lines(path) as lines:
        return "".join(text for _, text in lines)


def read_words(path: AnyPath) -> Iterator[tuple[int, list[str]]]:
    """The number and words of each line that has any. A word that starts with # ends the line."""
    with open_lines(path) as lines:
        for line, text in lines:
            words = text.split()
            end = next((i for i, word in enumerate(words) if word[0] == "#"), len(words))
            if end:
                yield line, words[:end]


def parse_number(text: str, what: str, path: AnyPath | None, line: int | None) -> float:
    """A finite number, or an error that says `what` it should have been."""
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        got = repr(text[:40]) if text.strip() else "nothing"
        hint = "; write decimals with a point" if "," in text else ""
        raise InputError(f"{what} must be a finite number, got {got}{hint}", path, line)
    return value
