"""The sparse suite on the largest inputs, without sparsax, which takes minutes on each."""

from . import sparse


def main():
    sparse.main([("scale-free", 1), ("grid 1000²", 1), ("tetrahedra", 2), ("tetrahedra", 3)], peer=False)
