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
_TITLE = COMMENTS + r"([^\n\[\]{}]*+\n){0,9}" + COMMENTS
_CALL = r"([\w.]++\(\s*+)?"
_WIKI_LINK = r"\[\[[^\[\]\n]*+\]\][ \t,;|]*+[^\s#)]"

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
    _TITLE + r"[^\n\[\]{}=,;]++=\s*+" + _CALL + r"\[" + COMMENTS + r"[\[\]]": "facets",
    _TITLE + r"([^\n\[\]{}:,;]++:\s*+)?" + _CALL + rf"(?!{_WIKI_LINK})\[" + COMMENTS + r"\[": "facets",
    r"(?ms).*?^v( +[-+.\de]+){3}\s*^(v|vn|vt|f) ": "obj",
}

ALIKE: dict[FileFormat | None, FileFormat] = {"multiline_adjlist": "adjlist"}
"""For the format of a suffix, another that its content looks like."""

XML = ("graphml", "gexf", "vtu")
NEVER_PLAIN = ("pajek", "gml", "graphml", "gexf", "json")
"""Formats of graphs that always have keywords or brackets, so that `PLAIN_EDGES` cannot be one of them."""
PLAIN_EDGES = COMMENTS + r"(\w[\w.-]*+([ \t,;]++[\w.+-]++){1,2}(\s*\n\s*+|\s*\Z))+[\w \t,;.+-]*+\Z"

UNSUPPORTED_SUFFIXES = {
    suffix: name
    for name, suffixes in {
        "Cytoscape": ".sif .xgmml .cx .cys",
        "DIMACS": ".clq .col .dimacs .gr .max",
        "graph6": ".g6 .s6 .d6 .graph6 .sparse6",
        "Large Graph Layout": ".lgl",
        "Trivial Graph Format": ".tgf",
        "Graphviz": ".dot .gv",
        "LEDA": ".gw .lgr .leda",
        "UCINET": ".dl .vna",
        "GUESS": ".gdf",
        "Tulip": ".tlp",
        "graph-tool": ".gt",
        "hMETIS": ".hgr",
        "TSPLIB": ".tsp",
        "Harwell-Boeing": ".rb .hb .rsa .rua",
        "RDF": ".nt .ttl .rdf .owl",
        "TetGen or Triangle": ".ele .node .face .poly .smesh .neigh",
        "Medit": ".mesh .meshb",
        "Abaqus": ".inp",
        "Nastran": ".bdf .nas",
        "VTK": ".vtp .vts .vtr .vti .vtm .pvtu",
        "mesh": ".xdmf .su2 .vol .ugrid .gltf .glb .dae .fbx .3mf .wrl .x3d",
        "point cloud": ".xyz .pcd .pts .las",
        "molecule": ".pdb .sdf .mol .mol2 .cif",
        "YAML": ".yaml .yml",
        "XML": ".xml",
        "NumPy": ".npy",
        "MATLAB": ".mat",
        "R": ".rds .rda .rdata",
        "HDF5": ".h5 .hdf5",
        "pickle": ".pkl .pickle .gpickle .pt",
        "Arrow": ".parquet .feather",
        "spreadsheet": ".xls .xlsx .ods",
    }.items()
    for suffix in suffixes.split()
}

UNSUPPORTED_CONTENT = {
    r"(\s*+c( .*+)?\n)*+\s*p +(edges?|col|sp|max|min|tw|cnf) +\d+ +\d+": "DIMACS",
    r"\s*ncols\s+\d+\s+nrows\s": "ESRI raster",
    r">>(di)?(graph|sparse)6<<": "graph6",
    r"(\s*+(//|#).*+\n)*+\s*(strict\s+)?(di)?graph\b[^\n{]*\s*\{\s*($|[^'\"}]|\"[^\"]*\"\s*[^:\s])": "Graphviz",
    COMMENTS + r"leda\.graph": "LEDA",
    r"\s*dl[\s,]+(n|nr)\s*=|\s*\*(node|tie) data": "UCINET",
    r"\s*[01] +[a-z\"].*\n(\d+ .*\n)*+# *\n\d+ \d+": "Trivial Graph Format",
    r"\s*nodedef>": "GUESS",
    r"\s*\(tlp ": "Tulip",
    r"(.*\n){0,5}\s*dimension\s*:\s*\d+\s*\n": "TSPLIB",
    COMMENTS + r"meshversionformatted": "Medit",
    r"\s*\*(heading|node)\s*[,\n]": "Abaqus",
    r"\s*@(prefix|base) ": "RDF",
    r"\s*@relation ": "ARFF",
    r"\s*<(\?xml|!doctype|html|svg|vtkfile)": "XML or HTML",
    r"\x93numpy": "NumPy",
    r"matlab \d": "MATLAB",
    r"\x89hdf": "HDF5",
    r"par1[\x00-\x1f]|arrow1\x00": "Arrow",
    r"\x80[\x02-\x05]": "pickle",
    r"%pdf-": "PDF",
    r"sqlite format": "SQLite",
}
