"""From K to the multiples of T(s) in the arms: a spectral factor and a continued fraction.

Both lose about two digits for each order, so they are left to the cascade's extended precision.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from synth.darlington.cascade.ordering import extract_sections
from synth.darlington.cascade.polynomials import MP, Characteristic
from synth.darlington.cascade.sections import parts
from synth.data.arrays import Array
from synth.ladders.spectrum import Spectrum

_GOLDEN = (np.sqrt(5) - 1) / 2
_LEAST_DAMPING = 1e-12  # Keeps the first guess of every pole in the left half-plane.


@dataclass(frozen=True)
class Prototype:
    """z_in = g₁T + 1/(g₂T + 1/(g₃T + …)) over a source of 1 Ω, ending in a load of `load` ohms."""

    values: tuple[float, ...]
    load: float


def prototype(spectrum: Spectrum, *, mirrored: bool = False) -> Prototype:
    """The ladder with S11 = F/E, where E(T)E(−T) ∝ 1 + K(−T²) and F(T)F(−T) ∝ K(−T²).

    The roots of E are in the left half-plane. So are those of F, unless it is `mirrored`; that inverts the
    load if an odd number of them are real.
    """
    zeros = [-zero if mirrored else zero for zero in _reflection_zeros(spectrum.roots)]
    two_port = Characteristic.from_zeros(zeros, [], MP.exp(-spectrum.log_gain / 2))
    sections = extract_sections(replace(two_port, poles=_rough_poles(spectrum)), z0=(1.0,))
    *values, load = (part.value for part in parts(sections))
    return Prototype(tuple(values), load)


def _reflection_zeros(roots: Array) -> list[Any]:
    """One of each pair T = ±√−x: the left one, or on the axis each in turn."""
    on_axis = (roots.imag == 0) & (roots.real > 0)
    paired = [sign * 1j * MP.sqrt(x) for x in np.sort(roots[on_axis].real)[::2] for sign in (1, -1)]
    return paired + [-MP.sqrt(-MP.mpc(x)) for x in roots[~on_axis]]


def _rough_poles(spectrum: Spectrum) -> tuple[complex, ...]:
    """The roots of E in double precision: those of 1 + K are the eigenvalues of a cyclic matrix."""
    order = len(spectrum.roots)
    cycle = np.roll(np.diag(np.r_[-1, np.ones(order - 1)]), 1, axis=1) * np.exp(-spectrum.log_gain / order)
    shuffle = np.argsort(np.arange(order) * _GOLDEN % 1)  # Roots in order would make it far from normal.
    x = np.linalg.eigvals(np.diag(np.sort(spectrum.roots.real)[shuffle]) + cycle)
    poles = np.sqrt(-x[x.imag >= 0].astype(complex))
    paired = x[x.imag >= 0].imag > 0
    damped = -np.maximum(poles.real, _LEAST_DAMPING) + 1j * poles.imag * paired
    return (*damped, *damped[paired].conj())
