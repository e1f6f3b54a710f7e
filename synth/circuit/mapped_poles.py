"""A coupling matrix as a real state-space system, whose poles are the matrix's own, mapped exactly."""

import numpy as np
from scipy.linalg import eigvals

from synth.circuit.fixed_poles import fit_system
from synth.coupling.matrix import CouplingMatrix, pencil
from synth.data.arrays import Array

# The circuit's reflections are minus the matrix's, as in the resonator form.
CIRCUIT_SIGNS = np.array([[-1, 1], [1, -1]])
# Real poles, over ω0, that carry what is constant over the band but not real, such as a source-load coupling.
_BROAD_POLES = np.array([-0.25, -1.0, -4.0])
_FAR_WEIGHT = (
    1e-5  # Enough to keep the gain near one far from the band, and too little to cost accuracy in it.
)


def mapped_system(matrix: CouplingMatrix, span: tuple[float, float]) -> tuple[Array, Array, Array, Array]:
    """A stable (A, B, C, D) that follows the matrix's response over a span of frequencies.

    A pole Ω of the matrix lies at s = jω0 (h + √(1 + h²)), with h = Ω bw/(2 f0). A real system must have
    its conjugate too, which the matrix does not, so the residues are fitted and not mapped.
    """
    constant, linear = pencil(matrix)
    lowpass = eigvals(constant, -linear)
    lowpass = lowpass[np.isfinite(lowpass)]
    half = lowpass[(lowpass.imag > 1e-12) & (abs(lowpass) < 1e6)] * matrix.band.fractional / 2
    angular = 2 * np.pi * matrix.f0
    poles = 1j * angular * np.exp(np.arcsinh(half))
    peaks = (poles.imag[:, None] + poles.real[:, None] * np.array([-1, 0, 1])).ravel() / (2 * np.pi)
    near = np.r_[np.linspace(*span, 400), peaks[(peaks > span[0]) & (peaks < span[1])]]
    far = np.r_[matrix.f0 * np.geomspace(1e-2, 1e2, 100), peaks[peaks > 0]]
    frequency = np.r_[near, far]
    weights = np.r_[np.ones(len(near)), np.full(len(far), _FAR_WEIGHT)]
    response = matrix.response(frequency) * CIRCUIT_SIGNS
    return fit_system(np.r_[poles, angular * _BROAD_POLES], frequency, response, weights, ridge=1e-9)
