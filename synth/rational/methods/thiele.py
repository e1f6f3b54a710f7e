"""Thiele's continued fraction, which passes through some of the samples and ignores the noise in them.

    R(s) = φ[0] + (s − s[0]) / (φ[1] + (s − s[1]) / (φ[2] + …))

Each new node is the sample that the fraction misses most, followed by its mirror image.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigvals

from synth.data.arrays import Array
from synth.rational.methods.estimate import Estimate, made_conjugate
from synth.rational.samples import Samples

_EXACT = 1e-13  # Once every sample is met this closely, a further inverse difference would divide by zero.


@dataclass(frozen=True)
class ContinuedFraction:
    """The `nodes` s[k], and the inverse differences φ[k] as `coefficients`."""

    nodes: tuple[complex, ...] = ()
    coefficients: tuple[complex, ...] = ()

    def through(self, node: complex, value: complex) -> "ContinuedFraction":
        """The fraction with one more term, which also takes `value` at `node`."""
        difference = np.array(value, complex)
        with np.errstate(all="ignore"):
            for earlier, coefficient in zip(self.nodes, self.coefficients, strict=True):
                difference = _divide(node - earlier, difference - coefficient)
        return ContinuedFraction((*self.nodes, node), (*self.coefficients, complex(difference)))

    def __call__(self, s: Array) -> Array:
        """The values, evaluated from the last term back."""
        tail = np.full(len(s), np.inf, complex)
        with np.errstate(all="ignore"):
            for node, coefficient in zip(self.nodes[::-1], self.coefficients[::-1], strict=True):
                tail = coefficient + _divide(s - node, tail)
        return tail

    def poles(self) -> Array:
        """The roots of the denominator, which is the determinant of a tridiagonal pencil."""
        size = len(self.nodes) - 1
        if size < 2:
            return np.zeros(0, complex)
        matrix = np.diag(self.coefficients[1:]) - np.diag(self.nodes[1:-1], 1) - np.eye(size, k=-1)
        roots = eigvals(matrix, -np.eye(size, k=1))
        roots = roots[np.argsort(abs(roots))][: size // 2]
        return roots[np.isfinite(roots)]


def estimate(samples: Samples, order: int) -> Estimate:
    """The poles of the fraction through one mixture of the responses."""
    mixed = samples.mixed(1)
    values, weights = mixed.values[0, :, 0], mixed.weights[:, 0].copy()
    fraction, miss = ContinuedFraction(), abs(values) + 1
    while len(fraction.nodes) <= 2 * order and (weights * miss).max() > _EXACT * mixed.size:
        worst = np.argmax(weights * miss)
        node, value, weights[worst] = mixed.s[worst], values[worst], 0
        for point in [(node, value), (-node, value.conjugate())] if node else [(node, value.real)]:
            if _misses(fraction, *point) > _EXACT * mixed.size:
                longer = fraction.through(*point)
                fraction = longer if np.isfinite(longer.coefficients[-1]) else fraction
        miss = np.nan_to_num(abs(fraction(mixed.s) - values), nan=0, posinf=1)
    return Estimate(made_conjugate(fraction.poles()))


def _misses(fraction: ContinuedFraction, node: complex, value: complex) -> float:
    return float(abs(fraction(np.array([node]))[0] - value))


def _divide(top: Array | complex, bottom: Array) -> Array:
    """A quotient on the extended plane, where complex arithmetic would give NaN."""
    return np.where(np.isinf(bottom), 0, np.where(bottom == 0, np.inf, top / bottom))
