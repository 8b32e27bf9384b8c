"""Every function of a network in exact fractions, from its definition, with one-sided difference quotients."""

import itertools

import numpy as np
from gmpy2 import mpfr
from gmpy2 import mpq as Fraction

from tests.public import KNOWN

STEP = Fraction(1, 10**60)


def fractions(x):
    return np.vectorize(lambda entry: Fraction(float(entry)), otypes=[object])(x)


def eliminated(matrix, right_side):
    """Gauss–Jordan on a semidefinite matrix: the rows of its pivots, and the right side that is left."""
    augmented, pivots = np.hstack([matrix, right_side]) + Fraction(0), []
    for k in range(len(matrix)):
        if augmented[k, k]:
            row = augmented[k] / augmented[k, k]
            augmented = augmented - np.outer(augmented[:, k], row)
            augmented[k] = row
            pivots.append(k)
    return pivots, augmented[:, len(matrix) :]


def pinv(matrix):
    span = matrix[:, eliminated(matrix, matrix[:, :0])[0]]
    return span @ eliminated(span.T @ matrix @ span, span.T)[1]


class Exact:
    """It has a method for each function, which returns what the entry of `SMOOTH` does."""

    def __init__(self, case, w):
        self.case, self.w = case, w
        self.b, self.chain, self.cycle = map(fractions, (case.b, case.chain, case.cycle))
        self.laplacian = self.b * w @ self.b.T
        self.inverse = pinv(self.laplacian)
        self.R = self.b.T @ self.inverse @ self.b

    def resistance(self):
        return np.diag(self.R)

    def resistance_matrix(self):
        return self.R

    def projection(self):
        return self.w[:, None] * self.R

    def orthonormal_diagonal(self):
        return self.w * np.diag(self.R)

    def project(self):
        return self.projection() @ self.chain

    def bilinear(self):
        return self.chain @ self.R @ self.chain

    distance = bilinear

    def boundary_resistance(self):
        return self.cycle @ self.inverse @ self.cycle

    def circuit(self):
        return self.w * (self.b.T @ self.inverse @ self.cycle)

    def capacitance(self):
        shorted = self.b[:, self.case.inside.argmax()]
        across = self.cycle @ self.inverse @ shorted
        return 1 / (self.boundary_resistance() - across**2 / (shorted @ self.inverse @ shorted))

    def foster(self):
        return self.orthonormal_diagonal().sum()

    def pseudoinverse_trace(self):
        return np.trace(self.inverse)

    def log_determinant(self):
        """The determinant itself. Every row basis of these cases is unimodular."""
        matrix, product = self.laplacian, Fraction(1)
        for k in range(len(matrix)):
            if matrix[k, k]:
                product *= matrix[k, k]
                matrix = matrix - np.outer(matrix[k], matrix[k] / matrix[k, k])
        return product

    def _extensions(self):
        unknown = np.delete(np.arange(len(self.b)), KNOWN)
        x = fractions(np.eye(len(self.b))[:, KNOWN])
        x[unknown] = -pinv(self.laplacian[np.ix_(unknown, unknown)]) @ self.laplacian[np.ix_(unknown, KNOWN)]
        return x

    def harmonic_extension(self):
        return self._extensions() @ fractions(np.cos(KNOWN))

    def kron_reduction(self):
        x = self._extensions()
        return x.T @ self.laplacian @ x

    def pairwise_resistance(self):
        one_way = np.diag(self.inverse) - self.inverse
        return one_way + one_way.T

    resistance_embedding = pairwise_resistance

    def commute_time(self):
        return 2 * self.w.sum() * self.pairwise_resistance()

    def kirchhoff_index(self):
        return self.pairwise_resistance().sum() / 2

    def current_flow_closeness(self):
        return 1 / self.pairwise_resistance().sum(axis=1)

    def current_flow_betweenness(self):
        n = len(self.b)
        currents = self.w[:, None] * (self.b.T @ self.inverse)
        through = fractions(np.zeros(n))
        for s, t in itertools.combinations(range(n), 2):
            is_between = ~np.isin(np.arange(n), (s, t))
            through += is_between * (abs(self.b) @ abs(currents[:, s] - currents[:, t]))
        return through / ((n - 1) * (n - 2))


def values_and_slopes(name, case, w):
    """In floats. The slopes have one more axis in front, for the weight that rises."""

    def at(weights):
        return np.asarray(getattr(Exact(case, weights), name)(), object)

    w = fractions(w)
    value = at(w)
    slopes = [(at(w + STEP * unit) - value) / STEP for unit in fractions(np.eye(len(w)))]
    as_floats = np.vectorize(lambda x: float(mpfr(x)))
    return as_floats(value), as_floats(np.array(slopes, object))
