"""Which format a file has: by its first lines if they name one, and otherwise by its suffix."""

import re
from pathlib import Path

from ..records import notice
from . import formats
from .pair import is_half_of_pair
from .text import guess_encoding

_ADVICE = "Load it with its own library, or save it as CSV. The option `format` overrides this."
_LONGEST_HEADING = 2**17


def suffix_of(path: Path) -> str:
    return Path(path.name.lower().removesuffix(".gz")).suffix


def detect(path: Path, data: bytes) -> formats.FileFormat:
    """A format that jres does not read is refused by name, so that it is never taken for a list."""
    suffix, start = suffix_of(path), _start(data)
    promised = formats.BY_SUFFIX.get(suffix)
    found = [format for pattern, format in formats.BY_CONTENT.items() if re.match(pattern, start)]
    if promised in formats.NEVER_PLAIN and not found and re.match(formats.PLAIN_EDGES, start):
        found = ["list"]
    if promised and (promised in found or formats.ALIKE.get(promised) in found):
        return promised
    if found:
        if promised and (promised, found[0]) != ("json", "facets"):
            notice(f"Read the file as {found[0]}, by its content, though its name ends in {suffix}; see `format`.")
        return found[0]

    if suffix in formats.UNSUPPORTED_SUFFIXES:
        raise ValueError(f"jres does not read {formats.UNSUPPORTED_SUFFIXES[suffix]} files ({suffix}). {_ADVICE}")
    for pattern, name in formats.UNSUPPORTED_CONTENT.items():
        if re.match(pattern, start) and not (promised in formats.XML and "XML" in name):
            raise ValueError(f"jres does not read {name} files, and this looks like one. {_ADVICE}")
    if promised:
        return promised
    return "nverts" if is_half_of_pair(path, start) else "list"


def _start(data: bytes) -> str:
    """The first few thousand characters after any comments, with those, in lower case and with plain line ends."""
    text = data[:_LONGEST_HEADING].decode(guess_encoding(data) or "latin-1", "ignore").lower()
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    comments = re.match(formats.COMMENTS, text)
    return text[: (comments.end() if comments else 0) + 4096]
