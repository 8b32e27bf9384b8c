"""Which format a file has: by its suffix, and then by its first lines."""

import re
from pathlib import Path

from . import formats
from .pair import is_half_of_pair
from .text import guess_encoding

_ADVICE = "Load it with its own library, or save it as CSV. The option `format` overrides this."


def suffix_of(path: Path) -> str:
    return Path(path.name.lower().removesuffix(".gz")).suffix


def detect(path: Path, data: bytes) -> formats.FileFormat:
    """A format that jres does not read is refused by name, so that it is never taken for a list."""
    suffix = suffix_of(path)
    if suffix in formats.BY_SUFFIX:
        return formats.BY_SUFFIX[suffix]
    start = data[:4096].decode(guess_encoding(data) or "latin-1", "ignore").lower()
    start = start.replace("\r\n", "\n").replace("\r", "\n")
    for pattern, format in formats.BY_CONTENT.items():
        if re.match(pattern, start):
            return format
    if suffix in formats.UNSUPPORTED_SUFFIXES:
        raise ValueError(f"jres does not read {formats.UNSUPPORTED_SUFFIXES[suffix]} files ({suffix}). {_ADVICE}")
    for pattern, name in formats.UNSUPPORTED_CONTENT.items():
        if re.match(pattern, start):
            raise ValueError(f"jres does not read {name} files, and this looks like one. {_ADVICE}")
    return "nverts" if is_half_of_pair(path, start) else "list"
