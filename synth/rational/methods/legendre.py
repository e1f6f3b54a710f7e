"""Legendre polynomials, in the frequency over its highest value."""

import numpy as np

from synth.rational.methods.polynomials import Basis, classical
from synth.rational.samples import Samples


def bases(samples: Samples, order: int) -> tuple[Basis, Basis]:
    """(i + 1) P[i + 1] = (2i + 1) ω P[i] − i P[i − 1]."""
    i = np.arange(order)
    return classical(samples, (i + 1) / (2 * i + 1), i / (2 * i + 1))
