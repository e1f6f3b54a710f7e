"""Rational interpolation, which passes through some of the samples and ignores the noise in them.

Both methods choose as each new node the sample that is missed most, and take the mirror images at negative
frequencies too. AAA builds a barycentric fraction, and Thiele a continued one:

    R(s) = φ[0] + (s − s[0]) / (φ[1] + (s − s[1]) / (φ[2] + …))

They fit one response, so they are given one mixture of all the entries of S.
"""

import warnings
from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigvals

from synth.data.arrays import Array, rms
from synth.rational.methods.estimate import Estimate
from synth.rational.samples import Samples

_EXACT = 1e-13  # Once every sample is met to this share, a further node would divide by rounding.
_CLEARLY_MISSED = 1e-2  # Of the largest miss. A node that is missed by so much costs two digits at most.


def aaa(samples: Samples, order: int) -> Estimate:
    """The poles from SciPy's AAA algorithm."""
    from scipy.interpolate import AAA

    s, values, _ = _mirrored(samples)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # It warns whenever it stops at the order asked for.
        poles = AAA(s, values, rtol=_EXACT, max_terms=order + 1, clean_up=False).poles()
    return Estimate(_made_conjugate(poles))


def thiele(samples: Samples, order: int) -> Estimate:
    """The poles of Thiele's continued fraction, which has that order once it has 2 × order + 1 nodes.

    An inverse difference divides by what the fraction so far misses at the new node. So a node's mirror image
    follows it only if it is missed clearly, which it is not where the response is nearly real.
    """
    s, values, weights = _mirrored(samples)
    fraction, miss, exact = ContinuedFraction(), weights * abs(values), _EXACT * rms(weights * values)
    while len(fraction.nodes) <= 2 * order and miss.max() > exact:
        mirrors = np.isin(-s, fraction.nodes) & (miss > _CLEARLY_MISSED * miss.max())
        worst = np.argmax(miss * mirrors if mirrors.any() else miss)
        longer, weights[worst] = fraction.through(s[worst], values[worst]), 0
        fraction = longer if np.isfinite(longer.coefficients[-1]) else fraction
        miss = weights * np.nan_to_num(abs(fraction(s) - values), nan=0, posinf=1)
    return Estimate(_made_conjugate(fraction.poles()))


def _mirrored(samples: Samples) -> tuple[Array, Array, Array]:
    """The points, values and weights of one mixture of the responses, at negative frequencies too."""
    mixed = samples.mixed(1)
    s, values, weights = (
        np.r_[x, x[mixed.s != 0].conj()] for x in (mixed.s, mixed.values[0, :, 0], mixed.weights[:, 0])
    )
    return s, values, weights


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
        """The roots of the denominator, which is the determinant of a tridiagonal pencil.

        The pencil is scaled to a diagonal of ones, since the coefficients after an exact fit are huge.
        """
        size = len(self.nodes) - 1
        if size < 2:
            return np.zeros(0, complex)
        diagonal = np.array(self.coefficients[1:])
        scale = np.where(diagonal == 0, 1, diagonal)
        links = 1 / np.sqrt(scale[:-1] * scale[1:])
        matrix = np.diag(diagonal / scale) - np.diag(links * self.nodes[1:-1], 1) - np.diag(links, -1)
        roots = eigvals(matrix, -np.diag(links, 1))
        roots = roots[np.argsort(abs(roots))][: size // 2]
        return roots[np.isfinite(roots)]


def _divide(top: Array | complex, bottom: Array) -> Array:
    """A quotient on the extended plane, where complex arithmetic would give NaN."""
    return np.where(np.isinf(bottom), 0, np.where(bottom == 0, np.inf, top / bottom))


def _made_conjugate(poles: Array) -> Array:
    """As many poles, made real or exactly conjugate: each is matched with its nearest mirror image."""
    distance = abs(poles[:, None] - poles.conj())
    free, paired = set(range(len(poles))), []
    for first, second in zip(*np.unravel_index(np.argsort(distance, axis=None), distance.shape), strict=True):
        if {first, second} <= free:
            free -= {first, second}
            pole = max(poles[first], poles[second], key=np.imag)
            paired += [pole.real] if first == second else [pole, pole.conjugate()]
    return np.array(paired, complex)
