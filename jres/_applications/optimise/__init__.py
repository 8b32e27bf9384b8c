"""Choosing the weights.

`choose` checks the input. It pairs one of the `objectives` with a `region` of allowed weights, and `descent` runs
one of the steps on them: `multiplicative`, `quasi_newton` or `with_optax`.
"""
