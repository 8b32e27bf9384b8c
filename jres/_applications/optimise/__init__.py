"""Choosing a network's weights w to minimise an objective f, within bounds and a budget.

    minimise f(w)   subject to   lower ≤ w ≤ upper   and   Σ costs·w = budget in each group

A call passes through these modules in turn:

    choose        the entry points, which pick an objective and a method
    constraints   checks the bounds, costs, groups and budgets, and builds the feasible `region`
    problem       joins the objective, the region and the starting weights
    descent       the compiled loop and its stopping rules
    optimum       turns the loop's last state into the result
    derivatives   differentiates the optimal value and weights

The objectives implement the interface in `objective`:

    total_resistance     sums of resistances: chosen cycles, the trace and the Kirchhoff index
    largest_resistance   the largest resistance, by the method of multipliers
    nonconvex            the caller's own function, and the misfit to target resistances

The methods implement the interface in `problem`:

    multiplicative   the multiplicative update, with Nesterov's momentum
    quasi_newton     projected L-BFGS with a trust radius; its search direction is in `lbfgs`
    with_optax       any Optax optimiser

`formulas` runs an objective's computation on the network's linear system, and `arithmetic` holds small helpers.

Throughout, r holds the effective resistances of the m simplices, B is the boundary matrix and W = diag(w). Products
and quotients of vectors are taken entry by entry.

The size of a step Δw is always max |Δw| r. Since ∂ log rᵢ / ∂wᵢ = −rᵢ, that is the largest relative change that a
weight makes to its own resistance, to first order. Unlike |Δw| / w, it stays meaningful for a weight near zero.
"""
