"""The power series: 1, s, s², … Its equations are the worst conditioned of all."""

import numpy as np

from synth.rational.methods.polynomials import Basis, classical
from synth.rational.samples import Samples


def bases(samples: Samples, order: int) -> tuple[Basis, Basis]:
    """p[i + 1] = s p[i]."""
    return classical(samples, np.ones(order), np.zeros(order))
