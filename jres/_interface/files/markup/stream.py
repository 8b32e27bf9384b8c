"""XML as a stream of elements, so that no tree of the document is ever built."""

import abc
import re
from typing import Any, NoReturn
from xml.parsers import expat

from ...records import notice
from ..tables.grid import Options
from .graph import Graph

Attributes = dict[str, str]

_DECLARATION = re.compile(r"\s*+(<\?xml[^>]*+>)?")
_CHUNK = 2**20
_DEEPEST = 1000
_NUMERIC_TYPES = frozenset({"int", "integer", "long", "short", "byte", "float", "double", "bigdecimal", "biginteger"})


def is_numeric_type(name: str | None) -> bool:
    return name is not None and name.lower() in _NUMERIC_TYPES


class XmlReader(abc.ABC):
    """A format is told of each element by its name without any prefix, so every version's namespace is accepted."""

    def __init__(self, format: str, options: Options) -> None:
        self.graph = Graph(format, options)
        self.open_elements: list[str] = []
        self.node = ""
        """The id of the latest node."""
        self._parser = expat.ParserCreate("utf-8")
        self._text: list[str] = []
        self._root = ""
        self._graph_count = 0
        self._is_nested = False

    @abc.abstractmethod
    def start(self, element: str, parent: str, attributes: Attributes) -> None: ...

    @abc.abstractmethod
    def end(self, element: str, parent: str, text: str) -> None:
        """`text` is what stands in the element after its last child."""

    @property
    def line(self) -> int:
        return self._parser.CurrentLineNumber

    @property
    def text(self) -> str:
        """What stands between the tag before and the present one."""
        return "".join(self._text)

    def add_vertex(self, attributes: Attributes) -> None:
        if "id" not in attributes:
            raise ValueError(f"line {self.line}: a node has no id.")
        self._is_nested |= "node" in self.open_elements
        self.node = attributes["id"]
        self.graph.add_vertex(self.node)

    def read(self, text: str) -> Graph:
        parser = self._parser
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.CharacterDataHandler = self._text.append
        parser.EntityDeclHandler = self._refuse_entity
        parser.buffer_text = True

        # The text is decoded already, so its declaration may be wrong. Only its line ends are kept.
        declaration = _DECLARATION.match(text)
        start = declaration.end() if declaration else 0
        try:
            parser.Parse("\n" * text.count("\n", 0, start))
            for offset in range(start, len(text), _CHUNK):
                parser.Parse(text[offset : offset + _CHUNK])
            parser.Parse("", True)
        except expat.ExpatError as error:
            cause = expat.errors.messages[error.code]
            raise ValueError(f"line {error.lineno}: it is not a valid {self.graph.format} file ({cause}).") from None

        if not self._graph_count or (self._root != self.graph.format.lower() and not self.graph.position):
            raise ValueError(f"it is not a valid {self.graph.format} file, since it holds no graph.")
        if self._is_nested:
            notice("Some nodes hold others. Each was read as a vertex, and that hierarchy was ignored.")
        return self.graph

    def _start(self, name: str, attributes: Attributes) -> None:
        element, parent = name.rpartition(":")[2], self._parent()
        self._root = self._root or element
        if len(self.open_elements) > _DEEPEST:
            raise ValueError(f"line {self.line}: the elements are nested more than {_DEEPEST:,} deep.")
        if element == "graph" and len(self.open_elements) <= 1:
            self._graph_count += 1
            if self._graph_count > 1:
                raise ValueError(f"line {self.line}: it holds several graphs. Save each in a file of its own.")
        self.start(element, parent, attributes)
        self._text.clear()
        self.open_elements.append(element)

    def _end(self, _: str) -> None:
        element = self.open_elements.pop()
        self.end(element, self._parent(), self.text)
        self._text.clear()

    def _parent(self) -> str:
        return self.open_elements[-1] if self.open_elements else ""

    def _refuse_entity(self, name: str, *_: Any) -> NoReturn:
        raise ValueError(
            f"line {self.line}: it defines the entity {name[:60]!r}, which could expand past any limit. "
            "Write its text out in full."
        )
