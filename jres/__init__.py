"""Effective resistance on weighted simplicial complexes, in JAX."""

# The exports are listed once, in `__init__.pyi`. They load on first use, so that `jres --help` need not
# wait for JAX.
import lazy_loader

__version__ = "0.2.0"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
