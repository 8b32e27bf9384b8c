"""r in every degree of a whole data set, once.

run       the data set, slab by slab and on every core
slabs     some members as one complex, and the kernels on each small one
planned   the other members, by the usual plans
"""
