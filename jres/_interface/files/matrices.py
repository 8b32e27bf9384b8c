"""Matrix Market and `.npz` files, each with a square matrix of weights or a Laplacian."""

import array
import io
import re
import zipfile

import numpy as np
import scipy.sparse as sp
from jaxtyping import Int

from ..._topology.closure import unique_rows
from ..adjacency import Entries, matrix_records, numbered, stored_entries
from ..records import Records, notice
from .tables.grid import Options
from .text import check_size, check_vertex_count, integers, real, tokenised

_SIZE_IN_COMMENT = re.compile(r"(?:\s*+%.*+\n)*?\s*+%+ *((\d+) +\2 +(\d+)) *\n(?=\s*[^%\s])")


def read_matrix_market(text: str, options: Options) -> Records:
    """SciPy's reader takes `0,5` for 0 and `1D2` for 1 in silence, and a stray letter at the end crashes it."""
    banner = text.lstrip().partition("\n")[0].lower().split()
    if len(banner) != 5 or banner[0].lstrip("%") != "matrixmarket":
        raise ValueError("line 1: expected a banner such as `%%MatrixMarket matrix coordinate real symmetric`.")
    layout, field, symmetry = banner[2:]
    if layout not in ("coordinate", "array") or field == "complex" or symmetry not in ("general", "symmetric"):
        raise ValueError(f"line 1: a {layout} {field} {symmetry} matrix does not hold the weights of a graph.")
    # Some collections turn the size into a comment, so that the file is an edge list too.
    if (hidden := _SIZE_IN_COMMENT.match(text)) and hidden[3] == str(sum(1 for _ in tokenised(text, "%"))):
        text = text[: hidden.start(1)].rstrip("% ") + text[hidden.start(1) :]
    rows = tokenised(text, "%")
    first, size = next(rows, (1, []))
    if len(size) != 2 + (layout == "coordinate"):
        raise ValueError(f"line {first}: expected the size of the matrix.")
    n, width, *declared = integers(size, first)
    if n != width:
        raise ValueError(f"line {first}: the matrix is {n} x {width}, and an adjacency matrix is square.")

    cells = 1 if layout == "array" else 2 if field == "pattern" else 3
    lines, ends, values = array.array("q"), array.array("q"), array.array("d")
    for line, words in rows:
        if len(words) != cells:
            raise ValueError(f"line {line}: expected {cells} numbers, but found {len(words)}.")
        lines.append(line)
        ends.extend(integers(words[:2], line, 1, n) if declared else ())
        values.append(real(words[-1], line))
    expected = declared[0] if declared else n * n if symmetry == "general" else n * (n + 1) // 2
    if len(lines) != expected:
        raise ValueError(f"line {first}: the header promises {expected} entries, but the file lists {len(lines)}.")
    check_vertex_count(n, 2 * expected, first)

    if declared:
        index = np.frombuffer(ends, np.int64).reshape(-1, 2) - 1
    else:  # column by column, and in a symmetric matrix only from the diagonal down
        index = np.argwhere(np.ones((n, n), bool) if symmetry == "general" else np.tri(n, dtype=bool).T)[:, ::-1]
    weights = None if field == "pattern" else np.asarray(values)
    if symmetry == "symmetric":
        index = _in_one_triangle(index)
    entries = Entries(index, weights, numbered(n, first=1), np.frombuffer(lines, np.int64))
    records = matrix_records(entries, is_weighted=options.weights is not False)
    records.description = "a Matrix Market adjacency matrix"
    return records


def _in_one_triangle(index: Int[np.ndarray, "m 2"]) -> Int[np.ndarray, "m 2"]:
    """A symmetric matrix may give each entry on either side of its diagonal. One that gives both is left as it is."""
    lower = np.sort(index, axis=1)[:, ::-1]
    lists_both_sides = len(unique_rows(lower)[0]) < len(unique_rows(index)[0])
    return index if lists_both_sides else lower


def read_npz(data: bytes, options: Options) -> Records:
    """What `scipy.sparse.save_npz` writes, or `numpy.savez` with one square array."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            size = sum(member.file_size for member in archive.infolist())
    except Exception as error:  # a damaged archive fails in many ways
        raise ValueError(f"it is not a valid .npz file ({error}).") from None
    check_size(size)
    try:
        with np.load(io.BytesIO(data), allow_pickle=False) as arrays:
            is_sparse = "format" in arrays
            found = {name: np.asarray(arrays[name]) for name in arrays if not is_sparse}
        if is_sparse:
            matrix = sp.load_npz(io.BytesIO(data))
            if hasattr(matrix, "check_format"):  # SciPy trusts the indices
                matrix.check_format(full_check=True)
    except Exception as error:
        raise ValueError(f"it is not a valid .npz file ({str(error) or type(error).__name__}).") from None
    if is_sparse:
        check_vertex_count(int(max(matrix.shape)), 2 * matrix.data.size)
    else:
        squares = [name for name, array in found.items() if array.ndim == 2 and len(array) == array.shape[1]]
        if len(squares) != 1:
            shapes = ", ".join(f"{name} {array.shape}" for name, array in found.items()) or "nothing"
            raise ValueError(f"expected one square matrix, but it holds {shapes}. Load it with NumPy.")
        matrix = found.pop(squares[0])
        if found:
            notice(f"Took the array {squares[0]} for the matrix, and ignored {', '.join(found)}.")
    records = matrix_records(stored_entries(matrix), is_weighted=options.weights is not False)
    records.description = "an adjacency matrix"
    return records
