"""The loops of the sparse Cholesky factorisation and of its selected inverse."""

import jax.numpy as jnp
from jaxtyping import Array

from ..._linalg.cholesky import inverse_cholesky, triangular_gram
from ..._linalg.products import add_at, dot, take
from .stage import BlockStage, Entries, Step, Vectors

# LAPACK is slow to start, so inside a loop it pays only on larger blocks than at the root.
_BORDERING_ORDER, _ROOT_BORDERING_ORDER = 128, 64


class CholeskyStage(BlockStage):
    """`eliminate` overwrites [A; C] with [T; Y], where TᵀT = A⁻¹ and Y = C Tᵀ. `invert` leaves the entries of M⁻¹."""

    def eliminate(self, store: Entries) -> Entries:
        def step(store: Entries, i: Step) -> Entries:
            a, c = self.read(store, i)
            t = inverse_cholesky(a, _BORDERING_ORDER if c.size else _ROOT_BORDERING_ORDER)
            store = self.write(store, i, t, dot(c, t.mT))
            y = self.read(store, i)[1]
            return add_at(store, self.targets_of(i), -take(dot(y, y.mT).ravel(), self.pack))

        return self.loop(step, store)

    def invert(self, store: Entries) -> Entries:
        def step(store: Entries, i: Step) -> Entries:
            t, y = self.read(store, i)
            x = dot(y, t)
            product = dot(self._block(store, i), x)
            return self.write(store, i, triangular_gram(t) + dot(x.mT, product), -product)

        return self.loop(step, store, reverse=True)

    def eliminate_tangent(self, factor: Entries, tangent: Entries) -> Entries:
        """Overwrite [dA; dC] with [H; Q], where H = T dA Tᵀ and Q = dC Tᵀ − Y H / 2. Then d(YYᵀ) = QYᵀ + YQᵀ."""

        def step(tangent: Entries, i: Step) -> Entries:
            (t, y), (da, dc) = self.read(factor, i), self.read(tangent, i)
            h = dot(dot(t, jnp.tril(da) + jnp.tril(da, -1).mT), t.mT)
            tangent = self.write(tangent, i, h, dot(dc, t.mT) - dot(y, h) / 2)
            half = dot(self.read(tangent, i)[1], y.mT)
            return add_at(tangent, self.targets_of(i), -take((half + half.mT).ravel(), self.pack))

        return self.loop(step, tangent)

    def invert_tangent(self, factor: Entries, inverse: Entries, tangent: Entries) -> Entries:
        """Overwrite [H; Q] with the derivative of M⁻¹."""

        def step(tangent: Entries, i: Step) -> Entries:
            (t, y), (h, q) = self.read(factor, i), self.read(tangent, i)
            x, dx = dot(y, t), dot(q - dot(y, h) / 2, t)
            product = dot(self._block(tangent, i), x) + dot(self._block(inverse, i), dx)
            top = dot(x.mT, product) - dot(dx.mT, self.read(inverse, i)[1]) - dot(t.mT, dot(h, t))
            return self.write(tangent, i, top, -product)

        return self.loop(step, tangent, reverse=True)

    def forward(self, store: Entries, b: Vectors) -> Vectors:
        def step(b: Vectors, i: Step) -> Vectors:
            t, y = self.read(store, i)
            b = self.write_rows(b, i, dot(t, self.read_rows(b, i)))
            return add_at(b, self.border_of(i), -dot(y, self.read_rows(b, i)))

        return self.loop(step, b)

    def backward(self, store: Entries, x: Vectors) -> Vectors:
        def step(x: Vectors, i: Step) -> Vectors:
            t, y = self.read(store, i)
            return self.write_rows(x, i, dot(t.mT, self.read_rows(x, i) - dot(y.mT, take(x, self.border_of(i)))))

        return self.loop(step, x, reverse=True)

    def _block(self, store: Entries, i: Step) -> Array:
        return take(store, take(self.targets_of(i), self.unpack))
