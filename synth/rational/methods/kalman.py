"""Kalman's linearisation: minimise Σ |D H − N|², which weights the true error by |D|."""

from dataclasses import replace

import numpy as np

from synth.data.arrays import Array
from synth.rational.factorising import solve_scaled
from synth.rational.methods.estimate import Estimate, condition_number
from synth.rational.methods.lanczos import dual_lanczos
from synth.rational.methods.polynomials import Bases
from synth.rational.samples import Samples, real_equations

RESPONSES = 4  # The entries of a larger matrix are mixed down to this many, which bounds the memory.
_LEAST = 1e-14  # The smallest |D| over the largest, so that a root on a sample leaves a finite weight.


def estimate(samples: Samples, order: int) -> Estimate:
    """Numerator and denominator both from the linearised error."""
    estimate = linearised(samples.mixed(RESPONSES), order, dual_lanczos)
    return replace(estimate, emphasis=denominator_size(samples.s, estimate.poles))


def linearised(samples: Samples, order: int, bases: Bases) -> Estimate:
    """The roots of the D that minimises Σ |D H − N|², with its first coefficient held at one."""
    numerator, denominator = bases(samples, order)
    columns, products = numerator.rows[:, 0], denominator.rows
    span = np.linalg.qr(real_equations(columns))[0]
    rows = real_equations(products.reshape(len(products), -1))
    rows = (rows - span @ (span.T @ rows)).reshape(-1, order + 1)
    coefficients = np.r_[1, solve_scaled(rows[:, 1:], -rows[:, :1])[:, 0]]
    return Estimate(denominator.roots(coefficients), lambda: condition_number(columns, products[..., 1:]))


def denominator_size(s: Array, poles: Array) -> Array:
    """|D| at each sample over its largest value, as a column."""
    logarithm = np.log(np.maximum(abs(s[:, None] - poles), _LEAST)).sum(axis=1, keepdims=True)
    return np.maximum(np.exp(logarithm - logarithm.max()), _LEAST)
