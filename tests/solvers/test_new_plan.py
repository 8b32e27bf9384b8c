"""A plan with only the four abstract methods, as a model for the next one.

- The factor is a constant. Solves get their derivative implicitly, but `log_determinant` must depend on w itself.
- Tables are further fields, which hold NumPy arrays of integers, so that they are never trained. Real constants go
  through `stored` and `loaded` in `_linalg/constants.py`. A Python number must be a static field.
- With zero weights this M could be singular, so its line in `choose.plan` must refuse them, as that of `Eigh()` does.
- To let callers name it, give it a class of options in `base/solvers.py`. Adding that to `SOLVERS` in
  `tests/reference.py` runs the shared tests on it.
"""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

import jres
from jres._solvers import Plan, choose
from tests.reference import assert_close


class NewtonPlan(Plan):
    """It inverts M by the Newton–Schulz iteration."""

    steps: int = eqx.field(static=True)

    def factor(self, w):
        matrix = self.columns.gram(w)
        start = jnp.eye(len(matrix), dtype=w.dtype) / jnp.trace(matrix)
        return jax.lax.fori_loop(0, self.steps, lambda _, x: 2 * x - x @ matrix @ x, start)

    def substitute(self, factor, b):
        return factor @ b

    def log_determinant(self, w, factor):
        return jnp.linalg.slogdet(self.columns.gram(w))[1]

    def condition(self, w, factor, check):
        return jnp.diagonal(factor) @ self.columns.gram_diagonal(w)


def newton_plan(problem):
    return NewtonPlan(*problem.rows_in_basis(), problem.policy, steps=60)


def test_four_methods_give_values_and_gradients(monkeypatch):
    square = jres.Network(jres.Complex([(0, 1), (1, 2), (2, 3), (0, 3)]), 1)
    monkeypatch.setattr(choose, "plan", newton_plan)  # This stands for the one line to add there.
    net = square.replan(jres.Dense())
    assert_close(jres.resistance(net), np.full(4, 3 / 4))
    assert_close(jax.grad(lambda w: jres.log_determinant(net.with_weights(w)))(net.weights), np.full(4, 3 / 4))
