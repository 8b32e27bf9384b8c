"""Symbolic analysis: all that the positions of a matrix's entries say about its elimination.

It runs once, on the host, in NumPy and SciPy. It knows nothing of JAX, of weights or of complexes, so graphs and
complexes share it. It always takes a batch of matrices, and one network is a batch of one.

    pattern       the input: which rows are linked
    ordering      orders of elimination that keep the factor sparse
    tree          the elimination tree of an order
    fill          the entries that elimination creates
    supernodes    rows that are best eliminated together
    hubs          a graph's pattern with its hubs split, which keeps its sums short

The kernels have an analysis of their own, and take only `ordering`'s nested dissection and `hubs`. The stages add:

    costs, schedule, layout   stages of padded panels or levels, for loops that XLA runs step by step
    batch_schedule, blocking  such stages for a batch of different matrices, and the cut of a dense block
"""
