"""Orders of elimination that keep the factor sparse."""

import numpy as np
import pymetis
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from .tree import Indices


def nested_dissection(pattern: sp.csr_array) -> Indices:
    if not pattern.nnz:
        return np.arange(pattern.shape[0])
    return np.asarray(
        pymetis.nested_dissection(pymetis.CSRAdjacency(pattern.indptr, pattern.indices))[0], np.intp
    ).astype(int)


def minimum_degree(pattern: sp.csr_array) -> Indices:
    """SciPy gives this order only with a factorisation, so use it only where that is known to be cheap."""
    dominant = sp.csc_array(sp.diags_array(pattern.sum(axis=0) + 1) - pattern)
    return np.argsort(splu(dominant, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}).perm_c)
