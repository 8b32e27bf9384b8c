"""The sparse plan for any matrix: M = B_S W B_Sᵀ is factored as L D Lᵀ, and M⁻¹ is found on the factor's pattern.

plan         all that does not depend on who assembles M and reads r
in_kernels   the compiled kernels do both, from the weights
pairs        plain JAX does both, from a table of each cell's pairs of faces
"""
