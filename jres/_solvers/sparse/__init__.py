"""Plans that factor M on its sparse pattern.

symbolic/                      orders, trees, fill and index tables, in NumPy and SciPy
elimination/                   the two rules, and the ways to run their sweeps on the device
graph/                         the plan for graphs, and what only graphs have
ldl/                           the plans for any other matrix
cycle_space, disjoint_cycles   r from the cycles, where that is cheaper
"""
