"""The Sanathanan-Koerner iteration: minimise Σ |D H − N|² / |D′|², where D′ is the last denominator."""

from dataclasses import replace

import numpy as np

from synth.rational.methods.estimate import Estimate
from synth.rational.methods.kalman import RESPONSES, denominator_size, linearised
from synth.rational.methods.lanczos import dual_lanczos
from synth.rational.samples import Samples

_ITERATIONS = 12
_SETTLED = 1e-2  # The relative change in the weights at which the iteration ends.


def estimate(samples: Samples, order: int) -> Estimate:
    """The best iterate. The bases are made orthonormal again for each new set of weights."""
    mixed = samples.mixed(RESPONSES)
    size, least = np.ones_like(mixed.weights), np.inf
    for _ in range(_ITERATIONS):
        estimate = linearised(replace(mixed, weights=mixed.weights / size), order, dual_lanczos)
        if (error := estimate.complete(mixed).rms) < least:
            best, least = estimate, error
        size, before = denominator_size(mixed.s, estimate.poles), size
        if abs(size / before - 1).max() < _SETTLED:
            break
    return best
