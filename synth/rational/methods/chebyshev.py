"""Chebyshev polynomials of both kinds, in the frequency over its highest value."""

import numpy as np

from synth.rational.methods.polynomials import Basis, classical
from synth.rational.samples import Samples


def first_kind(samples: Samples, order: int) -> tuple[Basis, Basis]:
    """T[i + 1] = 2ω T[i] − T[i − 1], with T[1] = ω."""
    return classical(samples, np.r_[1, np.full(order - 1, 0.5)], np.full(order, 0.5))


def second_kind(samples: Samples, order: int) -> tuple[Basis, Basis]:
    """U[i + 1] = 2ω U[i] − U[i − 1], with U[1] = 2ω."""
    return classical(samples, np.full(order, 0.5), np.full(order, 0.5))
