"""From bytes to lines and numbers. This is the one place that decodes input."""

import codecs
import gzip
import io
import re
import sys
import unicodedata
import zlib
from collections.abc import Iterator
from pathlib import Path

from ..._errors import TooLargeError
from ..records import notice

MAX_FILE_BYTES = 2**30
MAX_VERTICES = 50_000_000

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_ARCHIVES = {b"PK\x03\x04": "a zip archive or a spreadsheet", b"BZh9": "bzip2 data", b"\xfd7zXZ": "xz data"}
_WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)}
_CONTROL = re.compile("[\x00-\x08\x0e-\x1f]")


def load(path: Path) -> bytes:
    """The bytes of a file, or of standard input for "-", unzipped."""
    too_large = TooLargeError(f"it is larger than the limit of {MAX_FILE_BYTES:,} bytes. Build a Complex from arrays.")
    if str(path) == "-":
        data = sys.stdin.buffer.read(MAX_FILE_BYTES + 1)
    elif path.stat().st_size > MAX_FILE_BYTES:
        raise too_large
    else:
        with path.open("rb") as file:  # a pipe or a device has no size
            data = file.read(MAX_FILE_BYTES + 1)
    if data.startswith(b"\x1f\x8b"):
        try:
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(MAX_FILE_BYTES + 1)
        except (EOFError, OSError, zlib.error) as error:
            raise ValueError(f"the gzip data is damaged or cut short ({error}).") from None
    if len(data) > MAX_FILE_BYTES:
        raise too_large
    return data


def marked_encoding(data: bytes) -> str | None:
    return next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)


def decode(data: bytes, encoding: str | None = None) -> str:
    """Composed text with plain line ends and spaces."""
    for magic, kind in _ARCHIVES.items():
        if data.startswith(magic):
            raise ValueError(f"it is {kind}. Unpack it, or save it as CSV.")
    encoding = encoding or marked_encoding(data) or _wide_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise ValueError(f"there is no encoding called {encoding!r}.") from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        if encoding:
            raise ValueError(f"line {line}: the text is not valid {encoding}.") from None
        text = data.decode(errors="surrogateescape").translate(_WINDOWS_1252)
        if not _CONTROL.search(text):
            notice(
                f"Line {line} is not UTF-8, so the text was read as Windows-1252. The option `encoding` overrides it."
            )
    text = text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a\x00")
    if control := _CONTROL.search(text):
        line = text.count("\n", 0, control.start()) + 1
        raise ValueError(f"line {line}: the control character {control[0]!r} is not text. Is the format right?")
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


def tokenised(text: str, comment: str) -> Iterator[tuple[int, list[str]]]:
    """The number and the words of each line that has any outside a comment."""
    for number, line in enumerate(text.split("\n"), 1):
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


def check_vertex_count(count: int, line: int) -> None:
    if count > MAX_VERTICES:
        raise TooLargeError(f"line {line}: {count:,} vertices are past the limit of {MAX_VERTICES:,}.")
