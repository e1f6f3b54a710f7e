"""The cascade of a lossless coupling matrix, from its zeros.

A matrix has couplings that do not change with frequency, which no real circuit has. With each of its zeros
mapped to real frequency and joined by its conjugate, the difference is of second order in the bandwidth,
and is none for a symmetric response; but each port's phase is only right up to a constant.
"""

from dataclasses import replace

import numpy as np

from synth.coupling.matrix import CouplingMatrix, reflection_zeros, transmission_zeros
from synth.darlington.cascade.ordering import extract_sections
from synth.darlington.cascade.polynomials import MP, Characteristic, from_roots, value_at
from synth.darlington.cascade.response import lumped_points, scattering
from synth.darlington.cascade.sections import Sections, Transformer
from synth.data.arrays import Array
from synth.data.sweep import Sweep

_REAL = 1e-6  # The imaginary part that rounding gives a double zero.
_QUARTER = 0.05  # A phase this near a quarter turn, in radians, is one.


def matrix_sections(matrix: CouplingMatrix, sweep: Sweep) -> Sections:
    """The sections whose reflection and transmission zeros are those of the matrix, sampled in `sweep`."""
    finite = transmission_zeros(matrix)
    finite = np.where(abs(finite.imag) < _REAL, finite.real, finite)
    reflection, transmission = (
        1j * np.exp(np.arcsinh(zeros * matrix.band.fractional / 2))
        for zeros in (reflection_zeros(matrix), finite)
    )
    at_origin, squares = (
        matrix.order - len(finite),
        tuple(x for x in (transmission**2).tolist() if x.imag >= 0),
    )
    shape = Characteristic(from_roots([*reflection, *reflection.conj()]), 1, at_origin, squares)
    k = int(np.argmax(abs(sweep.s[:, 0, 0] * sweep.s[:, 1, 0])))
    s = 1j * sweep.frequency[k] / matrix.f0
    f = s**at_origin * np.prod(s * s - transmission**2)
    gain = abs(sweep.s[k, 1, 0] / sweep.s[k, 0, 0] * complex(value_at(shape.reflection, MP.mpc(s))) / f)
    shape = shape if np.mean(sweep.s[[0, -1], 0, 0]).real >= 0 else shape.dual()
    for sign in (1, -1):
        sections = extract_sections(
            replace(shape, gain=sign * gain), z0=tuple(sweep.z0), angular=2 * np.pi * matrix.f0
        )
        if not (isinstance(sections[-1], Transformer) and sections[-1].ratio < 0):
            break
    return sections


def port_phases(sections: Sections, sweep: Sweep) -> Array:
    """The constant phase of each port that brings the sweep nearest the sections' response."""
    overlap = (scattering(sections, lumped_points(sweep.frequency), sweep.z0) * sweep.s.conj()).sum(axis=0)
    first = np.angle(overlap[0, 0]) / 2
    phases = np.array([first, np.angle(overlap[1, 0]) - first])
    quarters = np.pi / 2 * np.round(phases / (np.pi / 2))
    return np.where(abs(phases - quarters) < _QUARTER, quarters, phases)
