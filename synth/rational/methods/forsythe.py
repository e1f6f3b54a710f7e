"""Forsythe polynomials: an orthonormal basis for the numerator, and one weighted by H for the denominator."""

from synth.rational.methods.polynomials import Basis, orthonormal, starts
from synth.rational.samples import Samples


def bases(samples: Samples, order: int) -> tuple[Basis, Basis]:
    """β[i] p[i] = s p[i − 1] + β[i − 1] p[i − 2].

    The derivatives follow the same rule with the same plus sign, which the survey misprints as a minus.
    """
    one, data = starts(samples)
    return orthonormal(samples, order, one, memory=2), orthonormal(samples, order, data, memory=2)
