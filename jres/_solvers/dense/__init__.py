"""Plans that hold M in full.

cholesky, eigh   Cholesky on a row basis, and the eigendecomposition
inverse          what those two share
"""
