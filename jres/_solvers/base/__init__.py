"""What all plans have in common.

cells               the boundary matrix, and what is known of it
solvers             the five solvers that a caller may name, which are only options
solves, estimates   solves and their errors, for any plan
plan, row_basis     the interface of all plans, and that of plans on a row basis
problem             what is to be planned, in which shape, and how it then was
system              a plan at some weights, which is what quantities are written against
"""
