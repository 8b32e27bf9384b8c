"""A text as a series of bracketed values, each with or without a name, as GAP, JSON and Python write them."""

import json
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from ..records import Name, counted, notice
from .formats import LIST_HEADING
from .hif import json_object

_FILLER = re.compile(r"(?:[\s;,)]++|(?:[#%]|//).*+)*+")
# A name may hold a #, as Lutz's do, or stand on the line above.
_NAME = re.compile(rf"(?:(?P<above>[^\n\[\]{{}}=(]*+)\n(?:\s++|#.*+)*+(?=[\[{{])|{LIST_HEADING})(?=[\[{{(])")
_PROSE = re.compile(r"[^\n\[\]{}]++(?<!=)(?![^\n])")
_TOKEN = re.compile(
    r"""(?:\s++|\#.*+)*+ (?P<comma>,?) (?:\s++|\#.*+)*+ (?:
        (?P<open>[\[({]) | (?P<close>[\])}])
      | (?P<first>-?[0-9]{1,18})\s*+\.\.\s*+(?P<last>-?[0-9]{1,18}+)(?!\s*+(?:by|\.\.))
      | (?P<whole>[-+]?[0-9]++)(?![\w.]) | (?P<real>[-+]?[0-9]*+\.?[0-9]++(?:[eE][-+]?[0-9]++)?)(?![\w.])
      | "(?P<string>[^"\n]*+)" | '(?P<quoted>[^'\n]*+)' | (?P<word>[^\W\d]\w*+)(?![.(])
      | (?P<other>\S{1,60}|\Z)
    )""",
    re.VERBOSE,
)
_OBJECT = re.compile(r'\{\s*+("(?:[^"\\]|\\.)*+"\s*+:|\})')
_ARRAY_OF_OBJECTS = re.compile(rf"\[\s*+(?={_OBJECT.pattern})")
_LONGEST_RANGE = 64
_DEEPEST = 10


class Listing(NamedTuple):
    line: int
    name: Name | None
    value: Any


def listings(text: str) -> Iterator[Listing]:
    """One at a time, also from an array of objects, since a whole data set is very large as Python's lists."""
    decoder = json.JSONDecoder(object_pairs_hook=json_object)
    is_json, is_in_array = True, False
    skipped: list[int] = []
    line, counted_to = 1, 0
    position = _after(_FILLER, text, 0)
    while position < len(text):
        line += text.count("\n", counted_to, position)
        counted_to = position
        if not is_in_array and (opening := _ARRAY_OF_OBJECTS.match(text, position)):
            is_in_array, position = True, opening.end()
        elif is_in_array and text[position] == "]":
            is_in_array, position = False, position + 1
        elif heading := _NAME.match(text, position):
            position = heading.end()
            try:
                is_object = _OBJECT.match(text, position)
                value, position = decoder.raw_decode(text, position) if is_json or is_object else _list(text, position)
            except json.JSONDecodeError as error:
                if is_object:
                    raise ValueError(f"line {error.lineno}: not valid JSON: {error.msg}.") from None
                # Each such failure counts all the lines before it, so JSON is not tried again.
                is_json, (value, position) = False, _list(text, position)
            except RecursionError:
                raise ValueError(f"line {line}: the brackets are nested too deeply.") from None
            name = (heading["assigned"] or heading["above"] or heading["word"] or "").strip(" \t:\"'")
            yield Listing(line, None if name in ("", "return") else name, value)
        elif not is_in_array and (prose := _PROSE.match(text, position)):
            skipped.append(line)
            position = prose.end()
        else:
            found = text[position : position + 60].partition("\n")[0]
            raise ValueError(f"line {line}: expected a list such as `name=[[1,2,3],[2,3,4]]`, but found {found!r}.")
        position = _after(_FILLER, text, position)
    if is_in_array:
        raise ValueError(f"line {line}: the file ends before its array is closed. Was it cut short?")
    if skipped:
        notice(f"Skipped {counted(len(skipped), 'line')} outside the lists of facets, starting with line {skipped[0]}.")


def _after(pattern: re.Pattern[str], text: str, position: int) -> int:
    match = pattern.match(text, position)
    return match.end() if match else position


def _list(text: str, start: int) -> tuple[list[Any], int]:
    """A list that is not JSON, and where it ends. It may have comments, ranges such as `1..4`, and few commas."""
    unclosed: list[list[Any]] = [[]]
    for token in _TOKEN.finditer(text, start):
        kind = token.lastgroup or "other"
        if token["comma"] and not unclosed[-1]:
            kind = "other"  # The first entry is missing.
        if kind == "open" and len(unclosed) <= _DEEPEST:
            unclosed.append([])
        elif kind == "close":
            closed = unclosed.pop()
            if len(unclosed) == 1:
                return closed, token.end()
            unclosed[-1].append(closed)
        elif kind == "last" and (numbers := _range(unclosed[-1], int(token["first"]), int(token["last"]))):
            unclosed[-1] += numbers
        elif kind in ("whole", "real"):
            unclosed[-1].append(int(token[kind]) if kind == "whole" else float(token[kind]))
        elif kind in ("string", "quoted", "word"):
            unclosed[-1].append(token[kind])
        else:
            break
    first_line, line = (text.count("\n", 0, position) + 1 for position in (start, token.end()))
    if token["other"] == "":
        raise ValueError(f"line {first_line}: the file ends before this list is closed. Was it cut short?")
    found = token[0].strip().rpartition("\n")[2][:30]
    raise ValueError(
        f"line {first_line}: in the list that starts here, {found!r} on line {line} is no vertex, range or bracket."
    )


def _range(before: list[Any], first: int, last: int) -> range | None:
    """In GAP's `[1, 3 .. 7]`, the entry before the range gives its step. None if the range is faulty or too long."""
    if len(before) > 1 or (before and type(before[0]) is not int):
        return None
    step = first - before[0] if before else 1
    if step == 0 or (last - first) % step or (last - first) // step >= _LONGEST_RANGE:
        return None
    return range(first, last + step, step)
