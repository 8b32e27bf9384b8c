"""The names of the formats, and how each is known. The command's help reads them, so nothing here imports JAX."""

from typing import Literal

FileFormat = Literal[
    "list",
    "matrix",
    "konect",
    "adjlist",
    "multiline_adjlist",
    "metis",
    "mtx",
    "npz",
    "nverts",
    "facets",
    "tu",
    "hif",
    "json",
    "graphml",
    "gml",
    "gexf",
    "pajek",
    "obj",
    "off",
    "ply",
    "stl",
    "vtk",
    "vtu",
    "gmsh",
]

BY_SUFFIX: dict[str, FileFormat] = {
    **dict.fromkeys((".graph", ".metis", ".mgraph"), "metis"),
    **dict.fromkeys((".net", ".pajek", ".paj"), "pajek"),
    **dict.fromkeys((".graphml", ".graphmlz"), "graphml"),
    **dict.fromkeys((".json", ".jsonl", ".ndjson", ".hif"), "json"),
    ".mtx": "mtx",
    ".npz": "npz",
    ".konect": "konect",
    ".adjlist": "adjlist",
    ".multiline_adjlist": "multiline_adjlist",
    ".gml": "gml",
    ".gexf": "gexf",
    ".obj": "obj",
    ".off": "off",
    ".ply": "ply",
    ".stl": "stl",
    ".vtk": "vtk",
    ".vtu": "vtu",
    ".msh": "gmsh",
}

EDGE_SUFFIXES = (".edges", ".edgelist", ".el", ".ncol")
"""Lists whose third column is a weight."""

# The patterns see the start of a file in lower case, with plain line ends.
COMMENTS = r"(\s*+[#%].*+\n)*+\s*+"
_TITLE = COMMENTS + r"((?!\()[^\n\[\]{}]*+\n){0,9}" + COMMENTS
_WIKI_LINK = r"\[\[[^\[\]\n]*+\]\][ \t,;|]*+[^\s#)]|[\[{]{2}[^\W\d][^\[\]{},\n]*+[\]}]{2}"
_TUPLE_OF_TUPLES = r"\((\s*+\([^()]*+\)[\s,]*+)++(\)[\s;]*+|\([^()]*+)?\Z"

LIST_HEADING = r"""(?x:
    (?: (?P<assigned> (?: [^\n\[\]{}()"=:<] | :(?![=\s\[{(]) | <(?!-) | "[^"\n]*+"
                        | \([^()\n]*+\) | \[[^\[\]\n]*+\] | \{[^{}\n]*+\} )++ ) (?: :?= | : | <- ) (?:\s++|\#.*+)*+ )?
    (?: (?P<word> [^\W\d][\w.]*+ ) [ ]++ )?
    (?: [\w.]++ \( \s*+ (?: \w++ \s*+ =>? \s*+ )? )*+
)"""
"""What may stand before a list: a name whose own brackets are balanced, a word such as `return`, and calls."""

BY_CONTENT: dict[str, FileFormat] = {
    r"\s*%%?matrixmarket": "mtx",
    r"\s*%\s*(sym|asym|bip)\s+\w+\s*\n": "konect",
    r"#.*\n# gmt .*\n#": "adjlist",
    r'\s*(\[\s*)?\{\s*["}]': "json",
    r"(?s)\s*<.*?<?graphml[\s>]": "graphml",
    r"(?s)\s*<.*?<?gexf[\s>]": "gexf",
    r'(?s)\s*<.*?vtkfile[^>]+"unstructuredgrid"': "vtu",
    COMMENTS + r"((creator|version) .*\s+)*graph\s*\[": "gml",
    COMMENTS + r"\*(network|vertices|partition|vector)\s": "pajek",
    COMMENTS + r"(st)?c?n?4?n?off\s+\d+\s+\d+\s+\d+\s": "off",
    r"\s*ply\s+(format|comment) ": "ply",
    r"\s*solid.*\s+facet normal": "stl",
    r"# vtk datafile": "vtk",
    r"\$meshformat": "gmsh",
    _TITLE
    + LIST_HEADING
    + rf"(?(assigned)|(?!{_WIKI_LINK}))[\[{{]"
    + COMMENTS
    + r"([\[{(]|(?(assigned)\]|(?!)))": "facets",
    _TITLE + LIST_HEADING + rf"(?(assigned)\(\s*+[\[{{(]|(\(\s*+[\[{{]|{_TUPLE_OF_TUPLES}))": "facets",
    COMMENTS + r"(_(application|type) |(facets|input_faces)\n\{)": "facets",
    r"(?ms).*?^v( +[-+.\de]+){3}\s*^(v|vn|vt|f) ": "obj",
}

ALIKE: dict[FileFormat | None, FileFormat] = {"multiline_adjlist": "adjlist"}
"""For the format of a suffix, another that its content looks like."""

NEVER_PLAIN = ("pajek", "gml", "graphml", "gexf", "json")
"""Formats of graphs that always have keywords or brackets, so that `PLAIN_EDGES` cannot be one of them."""
PLAIN_EDGES = COMMENTS + r"(\w[\w.-]*+([ \t,;]++[\w.+-]++){1,2}(\s*\n\s*+|\s*\Z))+[\w \t,;.+-]*+\Z"

# Other programs' formats, as far as they are text that would pass for a table. Anything else fails to be read.
FOREIGN_SUFFIXES = """
    .sif .clq .col .dimacs .gr .max .g6 .s6 .d6 .graph6 .sparse6 .lgl .tgf .dot .gv .gw .lgr .leda .dl .vna .gdf .tlp
    .hgr .tsp .rb .hb .rsa .rua .nt .ttl .ele .node .face .poly .smesh .neigh .mesh .inp .bdf .nas .su2 .vol .ugrid .wrl
    .xyz .pcd .pts .pdb .sdf .mol .mol2 .cif .yaml .yml .ine .ext
""".split()  # noqa: SIM905
FOREIGN_CONTENT = r"""(?x) \s*\*(node|tie|heading)[\s,] | (\s*+([#%*]|//|c\s).*+\n)*+ \s*+ (
    p\ +(edges?|col|sp|max|min|tw|cnf)\ +\d+\ +\d+\s | ncols\s+\d+\s+nrows\s | >>\w+6<< | leda\.graph | dl[\s,]+nr?\s*=
  | (strict\s+)?(di)?graph\b[^\n{]*\s*\{(?!\s*['"]\w+['"]:|\}) | [01]\ +[a-z"].*\n(\d+\ .*\n)*+\#\ *\n\d+\ \d+
  | (.*\n){0,5}(dimension\s*:\s*\d+\s*\n|[hv]-representation|meshversionformatted)
  | nodedef> | \(tlp\s | @(prefix|base|relation)\s | <(\?xml|!doctype|html|svg|vtkfile)
)"""
