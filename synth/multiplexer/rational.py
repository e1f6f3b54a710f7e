"""A rational model of a whole multiplexer, and a channel's transmission zeros in it."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import eigvals
from scipy.optimize import linear_sum_assignment

from synth.data.arrays import Array
from synth.rational.least_squares import least_squares
from synth.rational.vector_fitting import PoleFit, VectorFitter

_DEGREE = 3  # Of the polynomial that stands in for what is left of the delays, while the poles are found.
_SAME_ZERO = 0.02  # Zeros this close, as a share of their distance from the band, are one multiple zero.
_COMMON_ZERO = 0.3  # And how close the zeros of different entries must be to count as common.
_FAR = 30.0  # A zero beyond this |s| is at infinity.
_ROUNDS = 3


def rational_model(s: Array, position: Array, data: Array, slopes: Array, poles: Array) -> PoleFit:
    """Fractions and a constant for each column of data, once its phase slope along `position` is taken off.

    `slopes` and `poles` are where the search for them starts.
    """
    for degree in (_DEGREE, *[0] * _ROUNDS):
        fit = VectorFitter(s, data * np.exp(-1j * np.outer(position, slopes)), degree).fit(poles)
        poles = fit.poles
        if degree:
            span = np.linalg.qr(VectorFitter(s, data).basis(poles))[0]
            slopes = np.array([_slope(span, position, *pair) for pair in zip(data.T, slopes, strict=True)])
    return fit


def _slope(span: Array, position: Array, values: Array, start: float) -> float:
    """The phase slope without which the values lie nearest the span of some orthonormal columns."""

    def outside(x: Array) -> tuple[Array, object]:
        turned = values * np.exp(-1j * x[0] * position)
        both = np.column_stack([turned, -1j * position * turned])
        both -= span @ (span.conj().T @ both)
        return both[:, 0], lambda: both[:, 1:]

    return float(least_squares(outside, [start]).x[0])


def transmission_zeros(
    fit: PoleFit, entries: Sequence[int], order: int, most: int
) -> list[tuple[complex, int]]:
    """A channel's zeros as (s, multiplicity), with those at infinity last.

    The finite ones, `most` at the most, are the zeros of the first entry that the other entries share.
    """
    own, *others = (_zeros(fit, entry) for entry in entries)
    own = own[abs(own) < _FAR]
    distances = np.full((len(others), len(own)), np.inf)
    for row, other in zip(distances, others, strict=True):
        apart = abs(own[:, None] - other) / (1 + abs(own[:, None]))
        matched = linear_sum_assignment(apart)
        row[matched[0]] = apart[matched]
    distance = np.median(distances, axis=0)
    nearest = np.argsort(distance)[:most]
    finite = own[nearest[distance[nearest] < _COMMON_ZERO]]
    return [*_with_multiplicity(finite), *[(np.inf, order - len(finite))] * (len(finite) < order)]


def _zeros(fit: PoleFit, entry: int) -> Array:
    """The finite zeros of one entry, as the eigenvalues of its system pencil."""
    system = np.diag(np.r_[fit.poles, fit.polynomial[0, entry]])
    system[:-1, -1], system[-1, :-1] = 1, fit.residues[:, entry]
    roots = eigvals(system, np.diag(np.r_[np.ones(len(fit.poles)), 0]))
    return roots[np.isfinite(roots)]


def _with_multiplicity(zeros: Array) -> list[tuple[complex, int]]:
    """Error splits a multiple zero into a cluster, whose mean is still accurate."""
    clusters = []
    while len(zeros):
        near = abs(zeros - zeros[0]) <= _SAME_ZERO * abs(zeros[0])
        clusters.append((complex(zeros[near].mean()), int(near.sum())))
        zeros = zeros[~near]
    return clusters
