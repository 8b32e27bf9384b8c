"""The sparse plan for any matrix: M = B_S W B_Sᵀ is factored as L D Lᵀ, and M⁻¹ is found on the factor's pattern.

in_kernels   the compiled kernels assemble M and read r
pairs        plain JAX does that, from a table of each cell's pairs of faces
"""
