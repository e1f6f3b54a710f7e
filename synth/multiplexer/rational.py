"""A rational model of a whole multiplexer, and a channel's transmission zeros in it."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.linalg import eigvals
from scipy.optimize import linear_sum_assignment

from synth.data.arrays import Array
from synth.estimation.least_squares import least_squares
from synth.rational.vector_fitting import PoleFit, VectorFitter

_DEGREES = (6, 3, 3)  # Of the polynomials that stand in for what is left of the delays, round by round.
_SCAN = np.linspace(-6, 6, 61)  # Radians at the end of the span by which a delay may be off.
_SAME_ZERO = 0.02  # Zeros this close, as a share of their distance from the band, are one multiple zero.
_COMMON_ZERO = 30  # Zeros of two entries are common within this multiple of the root of the fit's error.
_TOO_NOISY = 0.5  # Where that distance is larger, the weak entries' zeros mean nothing.
_FAR = 30.0  # A zero beyond this |s| is at infinity.


def rational_model(s: Array, position: Array, data: Array, slopes: Array, poles: Array) -> PoleFit:
    """Fractions and a constant for each column of data, once its phase slope along `position` is taken off.

    `slopes` and `poles` are where the search for them starts.
    """
    for degree in _DEGREES:
        poles = _fitter(s, position, data, slopes, degree).fit(poles).poles
        span = np.linalg.qr(VectorFitter(s, data).basis(poles))[0]
        slopes = np.array([_slope(span, position, *pair) for pair in zip(data.T, slopes, strict=True)])
    return _fitter(s, position, data, slopes, 0).fit(poles)


def _fitter(s: Array, position: Array, data: Array, slopes: Array, degree: int) -> VectorFitter:
    return VectorFitter(s, data * np.exp(-1j * np.outer(position, slopes)), degree)


def _slope(span: Array, position: Array, values: Array, near: float) -> float:
    """The phase slope without which the values lie nearest the span of some orthonormal columns."""

    def outside(x: Array) -> tuple[Array, Callable[[], Array]]:
        turned = values * np.exp(-1j * x[0] * position)
        both = np.column_stack([turned, -1j * position * turned])
        both -= span @ (span.conj().T @ both)
        return both[:, 0], lambda: both[:, 1:]

    trials = near + _SCAN
    kept = np.linalg.norm((values * np.exp(-1j * np.outer(trials, position))) @ span.conj(), axis=1)
    return float(least_squares(outside, [trials[np.argmax(kept)]]).x[0])


def transmission_zeros(
    fit: PoleFit, entries: Sequence[int], order: int, most: int
) -> list[tuple[complex, int]]:
    """A channel's zeros as (s, multiplicity), with those at infinity last.

    The finite ones, `most` at the most, are the zeros of the first entry that the other entries share; or,
    where noise hides that, its zeros nearest the band.
    """
    own, *others = (_zeros(fit, entry) for entry in entries)
    own, tolerance = own[abs(own) < _FAR], _COMMON_ZERO * np.sqrt(fit.rms)
    if tolerance < _TOO_NOISY:
        distance = np.median([_distances(own, other) for other in others], axis=0)
        finite = own[np.argsort(distance)[: min(most, np.sum(distance < tolerance))]]
    else:
        finite = own[np.argsort(abs(own))[:most]]
    return [*_with_multiplicity(finite), *[(np.inf, order - len(finite))] * (len(finite) < order)]


def _distances(own: Array, other: Array) -> Array:
    """How far each zero lies from its partner among some others, of which each serves once."""
    apart, distances = abs(own[:, None] - other) / (1 + abs(own[:, None])), np.full(len(own), np.inf)
    matched = linear_sum_assignment(np.sqrt(np.minimum(apart, _TOO_NOISY)))  # Favours the exact matches.
    distances[matched[0]] = apart[matched]
    return distances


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
