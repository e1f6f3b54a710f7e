"""Refinement of the poles by variable projection, which minimises the true error.

Vector fitting stops at a fixed point, which on noisy data is not a minimum. Here the residues are eliminated
by least squares, and the poles follow Kaufman's approximation to the Jacobian of what is left.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from synth.data.arrays import Array
from synth.estimation.least_squares import least_squares
from synth.rational.vector_fitting import VectorFitter, solve_scaled

_TOLERANCE = 3e-3  # A step that removes a smaller share of the squared error is not worth its time.
# The largest damping and frequency of a pole, over the highest frequency sampled. A pole that far away is
# nearly a constant in the band, and would drift on without a bound.
_FARTHEST = 1e3


def refine_poles(fitter: VectorFitter, poles: Array, *, iterations: int) -> Array:
    """Better poles for a real fit. No resonance is narrowed below the step between the samples."""
    poles = poles[poles.imag >= 0]
    upper = poles.imag > 0
    if not len(poles):
        return poles
    gaps = sample_gaps(fitter.s, poles)
    far = np.maximum(abs(poles), _FARTHEST * abs(fitter.s).max())
    solution = least_squares(
        partial(_problem, fitter, len(poles)),
        np.r_[np.log(-poles.real), poles.imag[upper]],
        lower=np.r_[np.log(np.minimum(-poles.real, gaps / 2)), poles.imag[upper] / _FARTHEST],
        upper=np.r_[np.log(far), far[upper]],
        scale=np.r_[np.ones(len(poles)), -poles.real[upper]],
        tolerance=_TOLERANCE,
        max_iterations=iterations,
        damping=1e-6,
    )
    return _poles(solution.x, len(poles))


def sample_gaps(s: Array, poles: Array) -> Array:
    """The spacing of the samples at each pole's frequency, or at the nearer end of the samples."""
    points = np.unique(s.imag)
    return np.diff(points)[np.clip(np.searchsorted(points, abs(poles.imag)), 1, len(points) - 1) - 1]


def _poles(x: Array, count: int) -> Array:
    """The real, upper and lower poles, from the logarithms of `count` dampings and the frequencies."""
    frequencies = x[count:]
    poles = -np.exp(x[:count]) + 1j * np.r_[np.zeros(count - len(frequencies)), frequencies]
    return np.r_[poles, poles[poles.imag > 0].conj()]


def _problem(fitter: VectorFitter, count: int, x: Array) -> tuple[Array, Callable[[], Array]]:
    """The residual that the best residues leave at the poles `x`, and a function for its Jacobian."""
    poles = _poles(x, count)
    basis = fitter.basis(poles)
    residuals, solved = [], []
    for part in fitter.parts():
        (span, triangle), targets = part.factorise(basis), part.targets(basis)
        projected = span.T @ targets
        residuals.append((span @ projected - targets).T)
        solved.append((part, span, triangle, projected))

    def jacobian() -> Array:
        slopes = fitter.slopes(poles)
        changes = np.hstack([basis[:, : len(poles)] + poles.real * slopes, slopes[:, poles.imag != 0]])
        blocks = [
            _jacobian_block(part, span, solve_scaled(*equations), changes, count)
            for part, span, *equations in solved
        ]
        return np.moveaxis(blocks[0] if len(blocks) == 1 else np.hstack(blocks), 0, -1)

    return np.vstack(residuals), jacobian


def _jacobian_block(
    part: VectorFitter, span: Array, coefficients: Array, changes: Array, count: int
) -> Array:
    """The Jacobian as (parameter, response, row).

    `changes` holds the fractions' derivatives by log damping, and then the pairs' derivatives by their pole.
    """
    order = len(coefficients) - 1
    rows = part.rows(part.weighted(changes), pad=order + 1).T
    rows -= rows @ span @ span.T
    real, pairs = 2 * count - order, order - count
    first, second = np.arange(real, count), np.arange(count, order)
    # Each parameter moves two columns of the basis; a real pole takes its one twice, at half the weight.
    columns = np.c_[np.r_[:count, second + 2 * pairs], np.r_[:real, second, first + 2 * pairs]]
    terms = np.c_[np.r_[:count, first], np.r_[:real, second, second]]
    signs = np.r_[np.full((real, 2), 0.5), np.ones((pairs, 2)), np.tile([1, -1], (pairs, 1))]
    return (coefficients[terms] * signs[..., None]).transpose(0, 2, 1) @ rows[columns]
