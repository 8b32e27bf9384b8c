"""Message passing in float32, with and without resistance, on two public data sets."""

import jax

from . import betti, enzymes


def main():
    with jax.enable_x64(False):
        enzymes.main()
        betti.main()
