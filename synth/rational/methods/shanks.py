"""Shanks' linearisation: first the denominator, then the numerator that minimises the true error.

The survey writes the first step as minimising Σ |D H|². Taken literally that sees only |H|, and puts every
root on the imaginary axis. As in Shanks' own method, only the part of D H that no numerator can match counts.
"""

from synth.rational.methods.estimate import Estimate
from synth.rational.methods.kalman import RESPONSES, linearised
from synth.rational.methods.lanczos import dual_lanczos
from synth.rational.methods.polynomials import Bases
from synth.rational.samples import Samples


def estimate(samples: Samples, order: int, bases: Bases = dual_lanczos) -> Estimate:
    """The denominator in the given bases. `Estimate.complete` is the second step."""
    return linearised(samples.mixed(RESPONSES), order, bases)
