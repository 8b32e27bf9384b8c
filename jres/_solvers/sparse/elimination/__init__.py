"""Sparse elimination on the device: two sweeps over the filled pattern, by one of two rules.

rules             the arithmetic of one row, for graphs and for LDLᵀ
sweeps            the interface that every way of running the sweeps meets
kernel_sweeps     the sweeps as compiled kernels, for a CPU
stages/           the sweeps as levels, panels and a dense root, in plain JAX for any device
factor            what plans call: scaling, and derivatives in both modes and to any order
planning          the tables of the stages, on the host
kernel_planning   those of the kernels
"""
