"""Lanczos polynomials: an orthonormal basis of the Krylov space of diag(s)."""

from synth.rational.methods.polynomials import Basis, orthonormal, run, starts
from synth.rational.samples import Samples


def bases(samples: Samples, order: int) -> tuple[Basis, Basis]:
    """One basis for both numerator and denominator, from Arnoldi's process with real projections."""
    one, data = starts(samples)
    numerator = orthonormal(samples, order, one, memory=order)
    return numerator, run(
        samples, numerator.recurrence, data * abs(numerator.columns[0]).max() / abs(one).max()
    )


def dual_lanczos(samples: Samples, order: int) -> tuple[Basis, Basis]:
    """Forsythe's two bases, kept orthonormal to rounding whatever the weights are."""
    one, data = starts(samples)
    return orthonormal(samples, order, one, memory=order), orthonormal(samples, order, data, memory=order)
