"""Both rules as native loops over the tiles of `symbolic.tiles`. This is how a CPU with a tested jaxlib runs them.

tiles     the arithmetic of single tiles, and how they lie in memory
groups    the work within one group of rows
tables    the loops over the index tables
loops     the sweeps and the solves
listed    r straight from the weights, by flat lists, for a batch of matrices with little fill
sweeps    those behind the interface of all sweeps
"""
