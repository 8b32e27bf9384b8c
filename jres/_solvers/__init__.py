"""Solvers, which plan on the host, and their plans, which run on the device. They see a matrix, and never simplices.

From the bottom up:

    symbolic/, elimination/      sparse elimination: its analysis in NumPy, and its sweeps on the device
    cells                        the boundary matrix, and what is known of it
    solves, estimates, plan      the interface of all plans, and what follows from it
    system                       a plan at some weights, which is what quantities are written against
    solver                       the interface of all solvers
    graph/                       the plan for graphs, and what only graphs have
    row_basis, ldl               the sparse plan for any other matrix
    disjoint_cycles, cycle_space      r from the cycles, where that is cheaper
    dense_inverse, heavy_basis   what dense plans share, and the basis that makes one accurate
    conjugate_gradients          the iterative solve
    neighbours, forest           on a graph, its product and a bound on its error
    dense, eigh, iterative, sparse, stable      the five solvers
    absent, whitened             the system where weights may be zero, and where the matrix itself is traced
    fastest, choice, batch       what `solver=None` picks, for one network and for many
"""
