"""Plans that never form M: conjugate gradients and, on a graph, their product and a bound on their error."""
