"""The sparse suite on a tetrahedral mesh. It stands apart because CHOLMOD takes a quarter of an hour."""

from . import sparse


def main():
    sparse.main(sparse.VOLUMES)
