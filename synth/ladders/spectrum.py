"""The polynomial K(x) = |S11/S21|² in factored form, which keeps its digits at any order."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigvals

from synth.data.arrays import Array
from synth.ladders.levels import DB, Levels

TINY = 1e-300  # Stands for zero under a logarithm.


@dataclass(frozen=True, eq=False)
class Spectrum:
    """K(x) = exp(log_gain) Π (x − root). It is nowhere negative for x ≥ 0, so positive roots come twice."""

    log_gain: float
    roots: Array

    def log(self, x: Array) -> Array:
        """ln K."""
        return self.log_gain + np.log(np.maximum(abs(x[:, None] - self.roots), TINY)).sum(axis=1)

    def starting_at(self, value: float) -> "Spectrum":
        """K with its smallest roots, the least well known, moved so that K(0) is exactly `value`."""
        sizes = abs(self.roots)
        smallest = np.isclose(sizes, sizes.min(), rtol=1e-12, atol=0)
        size = np.exp((np.log(value) - self.log_gain - np.log(sizes[~smallest]).sum()) / smallest.sum())
        directions = np.where(sizes > 0, np.sign(self.roots), -1)
        return Spectrum(self.log_gain, np.where(smallest, size * directions, self.roots))

    def spare_db(self, levels: Levels) -> Array:
        """For each band, the factor in dB by which K keeps its bound where it comes nearest."""
        x = np.concatenate([levels.low, levels.high, turning_points(self.roots)])
        room = (self.log(x)[:, None] - np.log(levels.bound)) * np.where(levels.passes, -DB, DB)
        return np.where(levels.holds(x), room, np.inf).min(axis=0)


def turning_points(roots: Array) -> Array:
    """Positive x among which are all the extrema of a polynomial with these roots: Σ 1/(x − root) = 0."""
    x = fraction_zeros(roots, np.ones(len(roots))).real
    return x[x > 0]


def fraction_zeros(poles: Array, residues: Array) -> Array:
    """The zeros of Σ residue/(x − pole), as the finite eigenvalues of an arrowhead pencil."""
    if len(poles) < 2:
        return np.zeros(0, complex)
    centre, size = np.median(poles.real), np.sqrt(abs(residues) / abs(residues).max())
    arrow = np.diag(np.r_[0, poles - centre])
    arrow[0, 1:], arrow[1:, 0] = size * np.sign(residues), size
    zeros = eigvals(arrow, np.diag(np.r_[0, np.ones(len(poles))]))
    zeros = zeros[np.argsort(abs(zeros))[: len(poles) - 1]]
    return zeros[np.isfinite(zeros)] + centre
