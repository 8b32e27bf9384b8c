"""From bytes to lines and numbers. This is the one place that decodes input."""

import contextlib
import gzip
import io
import itertools
import math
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

_ENCODINGS = ["utf_8", "utf_32", "utf_16", "cp1252"]
"""In order of preference. Left to choose, the library takes a short text in UTF-8 for Windows-1252."""
_IF_NOT_TEXT = "Unpack an archive, save a spreadsheet as CSV, or name the text's `encoding`."
_CONTROL_CHARACTERS = "".join(map(chr, (*range(0x09), *range(0x0E, 0x20))))
_CONTROL = re.compile(f"[{_CONTROL_CHARACTERS}]")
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


def decode(data: bytes, encoding: str | None = None) -> str:
    """Composed text with plain line ends and spaces."""
    text = _in_likely_encoding(data) if encoding is None else _in_encoding(data, encoding)
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    text = text.rstrip("\x1a\x00")
    if text.count("\n") > MAX_LINES:
        raise TooLargeError(f"it is longer than the limit of {MAX_LINES:,} lines. Build a Complex from arrays.")
    # One search for each character is far faster than one for the class.
    if any(character in text for character in _CONTROL_CHARACTERS) and (control := _CONTROL.search(text)):
        line = text.count("\n", 0, control.start()) + 1
        raise ValueError(f"line {line}: the control character {control[0]!r} is not text. {_IF_NOT_TEXT}")
    return normalised(text)


def normalised(text: str) -> str:
    if text.isascii():
        return text
    invisible = {0xFEFF: None, 0x200B: None, 0xA0: " ", 0x202F: " ", 0x2212: "-"}
    return unicodedata.normalize("NFC", text.translate(invisible))


def _in_likely_encoding(data: bytes) -> str:
    import charset_normalizer

    # Labels are no prose, so no reading is rejected for looking odd.
    matches = charset_normalizer.from_bytes(data, cp_isolation=_ENCODINGS, threshold=math.inf)
    readings = {name: match for match in matches for name in match.could_be_from_charset}
    if (encoding := next(filter(readings.__contains__, _ENCODINGS), None)) is None:
        raise ValueError(f"it is no text in UTF-8, UTF-16, UTF-32 or Windows-1252. {_IF_NOT_TEXT}")
    text = str(readings[encoding])
    if encoding == "cp1252" and not _COMMENT_LINE.sub("", text).isascii():
        notice("The text is not UTF-8, so it was read as Windows-1252. The option `encoding` overrides it.")
    return text


def _in_encoding(data: bytes, encoding: str) -> str:
    try:
        return data.decode(encoding)
    except LookupError:
        raise ValueError(f"there is no encoding called {encoding!r}.") from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise ValueError(f"line {line}: the text is not valid {encoding}.") from None


def preview(data: bytes, length: int) -> str:
    """The first bytes as text in which ASCII keywords can be found, whatever the encoding, in lower case."""
    letters = data[:length].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xfe\xff")  # That is any byte-order mark.
    return letters.decode("latin-1").lower().replace("\r\n", "\n").replace("\r", "\n")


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
