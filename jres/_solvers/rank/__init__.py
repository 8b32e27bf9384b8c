"""Plans that are finished on the device, because their basis depends on traced values.

absent         where weights may be zero
whitened       where the matrix itself is traced, or nearly singular
on_rows        the same on the kernels, and solves on any rows that are chosen there
heavy_basis/   where M is ill conditioned, in plain JAX
guard          the system that a formula gets, and the switch to the heavy basis
"""
