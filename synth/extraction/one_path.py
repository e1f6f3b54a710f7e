"""The reflection that a one-path analyser did not measure, rebuilt well enough to start a fit."""

from dataclasses import replace

import numpy as np

from synth.data.arrays import Array
from synth.extraction.resonances import fitter
from synth.extraction.samples import Samples

_DAMPINGS = 40  # Values tried, from none up to the least damping of a pole.


def completed(samples: Samples, feeds: Array, poles: Array) -> Samples:
    """Samples with both reflections. The poles are in Ω.

    If every resonator has the damping δ, the zeros of S22 are those of S11 mirrored in the line Im Ω = δ.
    A residue matrix has rank one, so r21² = g r11 r22, which gives δ and the gain g between the two feeds.
    """
    known = samples.paths[1][0]
    fit = fitter(samples, feeds, degree=0).residues(1j * poles)
    poles, (through, reflected) = fit.poles / 1j, (fit.residues / 1j / samples.weights).T
    far = fit.polynomial[0, 1]
    zeros = np.linalg.eigvals(np.diag(poles) - reflected / far)
    apart = (poles[:, None] - poles + np.eye(len(poles))).prod(axis=1)
    mirrored = zeros.conj() + 2j * np.linspace(0, poles.imag.min(), _DAMPINGS)[:, None]
    expected = far * reflected * (poles[:, None] - mirrored[:, None]).prod(axis=2) / apart
    weights = 1 / (poles.imag * (poles.imag + abs(through))) ** 2
    turns = np.exp(1j * np.angle((weights * through**2 * expected.conj()).sum(axis=1)))
    best = np.argmin((weights * abs(through**2 - turns[:, None] * expected) ** 2).sum(axis=1))
    lowpass = samples.lowpass[:, None]
    other = far * turns[best] * ((lowpass - mirrored[best]) / (lowpass - poles)).prod(axis=1)
    other *= np.exp(2 * feeds[1 - known] @ samples.extension_basis)
    data = np.insert(samples.data, 2 - known, other, axis=0)
    paths, weights = ((1, 0), (0, 0), (1, 1)), np.append(samples.weights, 1)
    return replace(samples, data=data, paths=paths, weights=weights)
