"""Which format a file has: by its first lines if they name one, and otherwise by its suffix."""

import re
from pathlib import Path

from ..records import notice
from . import formats
from .pair import is_half_of_pair
from .text import preview

_LONGEST_HEADING = 2**17
_LONGEST_START = 4096


def suffix_of(path: Path) -> str:
    return Path(path.name.lower().removesuffix(".gz")).suffix


def detect(path: Path, data: bytes) -> formats.FileFormat:
    suffix, text = suffix_of(path), preview(data, _LONGEST_HEADING)
    comments = re.match(formats.COMMENTS, text)
    start = text[: (comments.end() if comments else 0) + _LONGEST_START]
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

    if suffix in formats.FOREIGN_SUFFIXES or (not promised and re.match(formats.FOREIGN_CONTENT, start)):
        which = f"{suffix} files" if suffix in formats.FOREIGN_SUFFIXES else "the format that its first lines show"
        raise ValueError(
            f"jres does not read {which}. Load it with its own library, or save it as CSV. If jres does read its "
            "format after all, name that with the option `format`."
        )
    return promised or ("nverts" if is_half_of_pair(path, start) else "list")
