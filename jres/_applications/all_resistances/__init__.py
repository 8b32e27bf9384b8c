"""r in every degree of a whole data set, once. There is no plan, and only a few small programs are compiled.

run         the data set, slab by slab and on every core
slabs       some members as one complex, and the boundary matrix of each degree
inversion   their resistances from padded Gram matrices, with a check of each member's accuracy
planned     the members that are too large for that or fail the check, by the usual plans
"""
