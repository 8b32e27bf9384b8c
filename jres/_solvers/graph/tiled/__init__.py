"""The sweeps as kernels on `tiles`, which is how a CPU runs them: `arithmetic` on one tile, `loops` and `sweeps`."""
