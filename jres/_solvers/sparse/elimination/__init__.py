"""Sparse elimination on the device: two sweeps over the filled pattern, by one of two rules.

rules       the arithmetic of one row, for graphs and for LDLᵀ
sweeps      the interface that every way of running the sweeps meets
native/     the sweeps as native loops over tiles, for a CPU with a tested jaxlib
stages/     the sweeps as levels, panels and a dense root, in plain JAX for any device
factor      what plans call: scaling, and derivatives in both modes and to any order
planning    the tables of each way, on the host
"""
