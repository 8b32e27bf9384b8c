"""Which format to write. A file's name is a promise, which is kept or refused before any work."""

from argparse import Namespace
from pathlib import Path

from ..._errors import import_extra
from ..files import formats
from ..files.detect import suffix_of

_BY_SUFFIX = {".csv": "csv", ".tsv": "tsv", ".tab": "tsv", ".json": "json", ".graphml": "graphml"}
_PICTURES = ".png .jpg .jpeg .gif .bmp .tif .tiff .webp .avif .svg .svgz .pdf .eps .ps .pgf"
_DOCUMENTS = ".html .htm .md .tex .rtf .doc .docx .odt .ppt .pptx .xlsm .xlsb .numbers .toml .ipynb .geojson .arff"
_DATA = ".arrow .orc .avro .db .sqlite .sqlite3 .sql .dta .sav .nc .hdf .pth .safetensors .shp"
_TABLES = ".xls .xlsx .ods .parquet .feather .npy .mat .h5 .hdf5 .rds .rda .rdata .pkl .pickle .pt .xml"
_GRAPHS = ".xgmml .cx .cys .gt .gpickle .rdf .owl"
_MESHES = ".vtp .vts .vtr .vti .vtm .pvtu .xdmf .meshb .gltf .glb .dae .fbx .3mf .x3d .las"
_ARCHIVES = ".zip .tar .tgz .bz2 .xz .zst .lz4 .7z .rar"
_OTHER_FORMATS = {
    *formats.BY_SUFFIX,
    *formats.FOREIGN_SUFFIXES,
    *f"{_PICTURES} {_DOCUMENTS} {_DATA} {_TABLES} {_GRAPHS} {_MESHES} {_ARCHIVES}".split(),
}


def output_format(options: Namespace, output: Path | None) -> str:
    """`--format` decides, and otherwise the suffix. One that promises no format gets CSV, or PNG for a picture."""
    suffix = suffix_of(output) if output else ""
    if options.command == "plot":
        return _picture_format(suffix, output)
    if not options.format and suffix not in _BY_SUFFIX and suffix in _OTHER_FORMATS:
        picture = " For a picture, use jres plot." if suffix in _PICTURES.split() else ""
        raise ValueError(
            f"Cannot write {output}: jres writes CSV (.csv), TSV (.tsv), JSON (.json) and GraphML (.graphml), but not "
            f"{suffix}. Choose one of those names, or set --format.{picture}"
        )
    format = options.format or _BY_SUFFIX.get(suffix, "csv")
    if format == "graphml" and (options.p != 1 or options.command == "summary"):
        what = "a summary" if options.command == "summary" else "simplices above degree 1"
        raise ValueError(f"GraphML holds vertices and edges, not {what}. Write CSV, TSV or JSON.")
    return format


def _picture_format(suffix: str, output: Path | None) -> str:
    import_extra("matplotlib", "plot").use("agg")
    known = import_extra("matplotlib.backend_bases", "plot").FigureCanvasBase.get_supported_filetypes()
    format = suffix.removeprefix(".") or "png"
    if format not in known:
        raise ValueError(f"Cannot write {output}: a picture's name must end in one of .{', .'.join(sorted(known))}.")
    return format
