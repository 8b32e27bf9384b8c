"""Python's notation in a list: the dictionaries and tuples that NetworkX and `print` write."""

import ast
import re
import warnings
from typing import Any

_DICTIONARY = re.compile(r"""[\s,;|]("?)\{(?=['"}])""")
_ONE_NUMBER = re.compile(r"\{(?:'(\w+)': (?:np\.\w+\()?([-+.\de]+)\)?)?\}")
_BRACKETED_ROW = re.compile(r"[(\[]([^()\[\];]*+)[)\]],?|\{([^(){}\[\]:]*+)\},?")
_TUPLE = re.compile(r"""(?<![^\s,;|])(\((?:[^()"]++|\([^()"]*+\))*+\))(?![^\s,;|])""")
_FIRST_TUPLE = re.compile(r"\s*+([^\s,;|]++[\s,;|]++)?\(++(-?[\d.]+|'[^']*'|np\.\S+), ")
_LONGEST = 100_000


def without_dictionary(line: str) -> tuple[str, str | None]:
    """The line up to a dictionary at its end, and the dictionary."""
    if not line.rstrip().endswith(("}", '}"')) or not (match := _DICTIONARY.search(line)):
        return line, None
    text = line[match.end() - 1 :].rstrip()
    return line[: match.start()], text.removesuffix('"').replace('""', '"') if match[1] else text


def attributes(dictionary: str, line: int) -> dict[str, str]:
    """The values as text. `np.float64(0.5)` is 0.5."""
    if match := _ONE_NUMBER.fullmatch(dictionary):
        return {match[1]: match[2]} if match[1] else {}
    if not isinstance(node := _parse(dictionary), ast.Dict):
        raise ValueError(f"line {line}: cannot read the attributes {dictionary[:60]}.")
    return {_text(key): _text(value) for key, value in zip(node.keys, node.values)}


def _text(node: ast.expr | None) -> str:
    if isinstance(node, ast.Call) and isinstance(node.func, ast.Attribute) and len(node.args) == 1:
        node = node.args[0]
    if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub) and isinstance(node.operand, ast.Constant):
        return f"-{node.operand.value!r}"
    return str(node.value) if isinstance(node, ast.Constant) else "..."


def unbracketed(line: str) -> str | None:
    """`0, 1` from a row such as `(0, 1)`, `{0 1}` or `['a', 'b'],`."""
    if not (match := _BRACKETED_ROW.fullmatch(line.strip())):
        return None
    row, dictionary = without_dictionary(match[1] or match[2] or "")
    return re.sub(r"""("[^"]*")|'([^']*)'""", lambda m: m[1] or f'"{m[2]}"', row) + f" {dictionary}" * bool(dictionary)


def starts_with_tuple(line: str) -> bool:
    """Whether the first or second cell is one."""
    return _FIRST_TUPLE.match(line[:200]) is not None


def with_quoted_tuples(line: str) -> str:
    """So that the commas and spaces in `(0, 1)` separate nothing."""
    return _TUPLE.sub(r'"\1"', line) if '"' not in line else line


def as_tuple(cell: str) -> tuple[Any, ...] | None:
    """The tuple of labels that a cell spells, if any."""
    try:
        return _label(node) if cell.startswith("(") and isinstance(node := _parse(cell), ast.Tuple) else None
    except (ValueError, RecursionError):
        return None


def _label(node: ast.expr) -> Any:
    if isinstance(node, ast.Tuple):
        return tuple(map(_label, node.elts))
    if isinstance(node, ast.Call) and isinstance(node.func, ast.Attribute) and len(node.args) == 1:
        node = node.args[0]
    if not isinstance(node, ast.Constant | ast.UnaryOp):
        raise ValueError
    return ast.literal_eval(node)


def _parse(text: str) -> ast.expr | None:
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(text, mode="eval").body if len(text) <= _LONGEST else None
    except (SyntaxError, ValueError, RecursionError, MemoryError):  # the last two mean deep nesting
        return None
