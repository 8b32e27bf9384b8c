"""The names of the formats. The command's help reads them, so nothing here imports JAX."""

from typing import Literal

FileFormat = Literal["list", "metis", "mtx", "nverts", "hif", "obj", "off", "ply", "stl", "vtk", "vtu", "gmsh"]

BY_SUFFIX: dict[str, FileFormat] = {
    **dict.fromkeys((".csv", ".tsv"), "list"),
    **dict.fromkeys((".graph", ".metis"), "metis"),
    **dict.fromkeys((".json", ".hif"), "hif"),
    ".mtx": "mtx",
    ".obj": "obj",
    ".off": "off",
    ".ply": "ply",
    ".stl": "stl",
    ".vtk": "vtk",
    ".vtu": "vtu",
    ".msh": "gmsh",
}

BY_CONTENT: dict[bytes, FileFormat] = {
    rb"\s*%%?matrixmarket": "mtx",
    rb'\s*\{\s*["}]': "hif",
    rb"\s*c?n?off\s+\d+ \d+ \d+\s": "off",
    rb"ply\s+format ": "ply",
    rb"\s*solid.*\s+facet normal": "stl",
    rb"# vtk datafile": "vtk",
    rb"\$meshformat": "gmsh",
    rb"(?ms).*?^v( +[-+.\de]+){3}\s*^(v|vn|vt|f) ": "obj",
}

UNSUPPORTED_SUFFIXES = (".gml", ".graphml", ".gexf", ".dot", ".gv", ".net", ".xml", ".mesh", ".npy", ".npz", ".mat")
