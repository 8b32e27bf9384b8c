"""From bytes to lines and numbers. This is the one place that decodes input."""

import codecs
import contextlib
import gzip
import io
import itertools
import os
import re
import sys
import unicodedata
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ..._errors import TooLargeError
from ..records import notice

MAX_FILE_BYTES = 2**30
MAX_LINES = 50_000_000
MAX_UNLISTED_VERTICES = 5_000_000

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_ARCHIVES = {
    b"PK\x03\x04": "a zip archive or a spreadsheet",
    b"\xd0\xcf\x11\xe0": "a spreadsheet",
    b"BZh9": "bzip2 data",
    b"\xfd7zXZ": "xz data",
    b"\x28\xb5\x2f\xfd": "Zstandard data",
}
_WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)}
_CONTROL_CHARACTERS = "".join(map(chr, (*range(0x09), *range(0x0E, 0x20))))
_CONTROL = re.compile(f"[{_CONTROL_CHARACTERS}]")
_UNDECODED = re.compile("[\udc80-\udcff]")
_COMMENT_LINE = re.compile(r"(?<![^\r\n])[#%][#% ][^\r\n]*+")
_CHUNK = 2**17


@contextlib.contextmanager
def naming(path: str | os.PathLike[str]) -> Iterator[None]:
    """Put the file's name in front of errors."""
    try:
        yield
    except (ValueError, OverflowError) as error:
        name = "standard input" if str(path) == "-" else os.fspath(path)
        kind = TooLargeError if isinstance(error, TooLargeError) else ValueError
        raise kind(f"{name}{', ' if str(error).startswith('line') else ': '}{error}") from None


def load(path: Path) -> bytes:
    """The bytes of a file, or of standard input for "-", unzipped."""
    if str(path) == "-":
        data = _read_all(sys.stdin.buffer)
    else:
        check_size(path.stat().st_size)
        with path.open("rb") as file:
            data = _read_all(file)
    if not data.startswith(b"\x1f\x8b"):
        return data
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(data)) as file:
            check_size(file.seek(MAX_FILE_BYTES + 1))  # a first pass that keeps nothing
            file.seek(0)
            return _read_all(file)
    except (EOFError, OSError, zlib.error) as error:
        raise ValueError(f"the gzip data is damaged or cut short ({error}).") from None


def _read_all(file: Any) -> bytes:
    """In pieces, since a pipe has no size, and asking for the limit would reserve that much."""
    data = io.BytesIO()
    while piece := file.read(_CHUNK):
        data.write(piece)
        check_size(data.tell())
    return data.getvalue()


def check_size(size: int) -> None:
    if size > MAX_FILE_BYTES:
        raise TooLargeError(f"it is larger than the limit of {MAX_FILE_BYTES:,} bytes. Build a Complex from arrays.")


def guess_encoding(data: bytes) -> str | None:
    """The encoding that the first bytes show, if any."""
    return marked_encoding(data) or _wide_encoding(data)


def marked_encoding(data: bytes) -> str | None:
    return next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)


def decode(data: bytes, encoding: str | None = None) -> str:
    """Composed text with plain line ends and spaces."""
    for magic, kind in _ARCHIVES.items():
        if data.startswith(magic):
            raise ValueError(f"it is {kind}. Unpack it, or save it as CSV.")
    encoding = encoding or guess_encoding(data) or _declared_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise ValueError(f"there is no encoding called {encoding!r}.") from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        if encoding:
            raise ValueError(f"line {line}: the text is not valid {encoding}.") from None
        text = data.decode(errors="surrogateescape")
        is_harmless = not _UNDECODED.search(_COMMENT_LINE.sub("", text))
        text = text.translate(_WINDOWS_1252)
        if not is_harmless and not _CONTROL.search(text):
            notice(
                f"Line {line} is not UTF-8, so the text was read as Windows-1252. The option `encoding` overrides it."
            )
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    text = text.rstrip("\x1a\x00")
    if text.count("\n") > MAX_LINES:
        raise TooLargeError(f"it is longer than the limit of {MAX_LINES:,} lines. Build a Complex from arrays.")
    # One search for each character is far faster than one for the class.
    if any(character in text for character in _CONTROL_CHARACTERS) and (control := _CONTROL.search(text)):
        line = text.count("\n", 0, control.start()) + 1
        raise ValueError(f"line {line}: the control character {control[0]!r} is not text. Is the format right?")
    return normalised(text)


def normalised(text: str) -> str:
    if text.isascii():
        return text
    invisible = {0xFEFF: None, 0x200B: None, 0xA0: " ", 0x202F: " ", 0x2212: "-"}
    return unicodedata.normalize("NFC", text.translate(invisible))


def _wide_encoding(data: bytes) -> str | None:
    """UTF-16 without a mark shows in the zero bytes of its ASCII characters."""
    even, odd = (data[start:400:2].count(0) for start in (0, 1))
    if max(even, odd) > len(data[:400]) / 8 and min(even, odd) <= max(even, odd) / 10:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _declared_encoding(data: bytes) -> str | None:
    """That of an XML file. One that names a UTF is as likely to have been converted since."""
    declared = re.match(rb"""<\?xml[^>]*encoding=["'](?!utf)([-\w]+)""", data[:200], re.IGNORECASE)
    return declared[1].decode() if declared else None


def chunks(text: str, start: int = 0) -> Iterator[str]:
    """Runs of whole lines, without the line ends between the runs and after the last."""
    end = len(text)
    while end > start and text[end - 1] == "\n":
        end -= 1
    while start < end:
        stop = text.find("\n", start + _CHUNK, end)
        stop = end if stop < 0 else stop
        yield text[start:stop]
        start = stop + 1


def numbered_lines(text: str) -> Iterator[tuple[int, str]]:
    """The lines, counted from 1, without a list of them all."""
    return enumerate(itertools.chain.from_iterable(chunk.split("\n") for chunk in chunks(text)), 1)


def tokenised(text: str, comment: str) -> Iterator[tuple[int, list[str]]]:
    """The number and the words of each line that has any outside a comment."""
    for number, line in numbered_lines(text):
        if words := line.partition(comment)[0].split():
            yield number, words


def integers(words: list[str], line: int, lowest: int = 0, highest: int = 2**63 - 1) -> list[int]:
    try:
        values = list(map(int, words))
    except ValueError:
        raise ValueError(f"line {line}: expected whole numbers, but found {' '.join(words)[:60]!r}.") from None
    if values and not lowest <= min(values) <= max(values) <= highest:
        culprit = min(values) if min(values) < lowest else max(values)
        raise ValueError(f"line {line}: the number {culprit} is outside the range {lowest} to {highest}.")
    return values


def real(word: str, line: int) -> float:
    try:
        return float(word)
    except ValueError:
        raise ValueError(f"line {line}: expected a number, but found {word[:60]!r}.") from None


def check_vertex_count(declared: int, listed: int, line: int | None = None) -> None:
    """A short file must not cost much. `listed` is the most vertices that its content can mention."""
    if declared - listed > MAX_UNLISTED_VERTICES:
        raise TooLargeError(
            f"{f'line {line}: ' if line else ''}it declares {declared:,} vertices and lists at most {listed:,}, "
            f"which is past the limit of {MAX_UNLISTED_VERTICES:,} unlisted ones. Correct the number."
        )
