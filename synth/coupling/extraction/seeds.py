"""First guesses at a filter: from the poles and residues of the data, or from nothing but its order."""

from dataclasses import replace

import numpy as np

from synth.coupling.extraction.model import Filter
from synth.coupling.extraction.resonances import fitter
from synth.coupling.extraction.samples import Samples
from synth.coupling.rotations import rotate_to, to_folded
from synth.coupling.topology import Topology
from synth.data.arrays import Array

_WILD = 5.0  # Entries beyond this come from poles that the noise made.


def from_poles(samples: Samples, feeds: Array, poles: Array) -> Filter:
    """The folded filter that has the given poles (in s = jΩ) and the residues that fit both reflections.

    With G = (S − I)/2j = G∞ + Σ c cᵀ/(Ω − p), up to the sign of S21, the ports' block of A is G∞⁻¹, the port
    couplings are B = C G∞⁻¹, and the resonators' block is B G∞ Bᵀ − diag(p). That complex matrix is folded;
    its real part is M, and the imaginary part of its diagonal the loss.
    """
    fit = fitter(samples, feeds, degree=0).residues(poles)
    layout = np.array([[1, 0], [0, 2]])
    constant, residues = ((part / samples.weights)[:, layout] for part in (fit.polynomial, fit.residues))
    gains = np.sqrt(np.linalg.norm(constant[0], axis=0) * np.exp(1j * np.angle(-np.diag(constant[0]))))
    scale = np.outer(gains, gains) * np.array([[1, -1], [-1, 1]])
    far = (constant[0] / scale - np.eye(2)) / 2j
    ports = np.linalg.inv(far)
    couplings = _rank_one(residues / scale / -2) @ ports
    matrix = np.zeros((len(poles) + 2,) * 2, complex)
    matrix[1:-1, 1:-1] = couplings @ far @ couplings.T + np.diag(1j * fit.poles)
    matrix[1:-1, [0, -1]], matrix[[0, -1], 1:-1] = couplings, couplings.T
    matrix[0, -1] = matrix[-1, 0] = ports[0, 1]
    folded = np.nan_to_num(to_folded(matrix))
    damping = np.full(len(poles), np.clip(np.median(-folded.diagonal().imag[1:-1]), 0, 1))
    found = feeds.copy()
    found[:, 0] += np.angle(gains)
    found[:, 3] -= np.log(abs(gains))
    return Filter(np.clip(folded.real, -_WILD, _WILD), damping, np.zeros(matrix.shape), found)


def _rank_one(residues: Array) -> Array:
    """For each symmetric 2×2 matrix R, the c for which c cᵀ is nearest."""
    vectors = np.linalg.svd(residues)[0][:, :, 0]
    return vectors * np.sqrt(np.einsum("ki,kij,kj->k", vectors.conj(), residues, vectors.conj()))[:, None]


def plain(samples: Samples, feeds: Array, order: int) -> Filter:
    """A tuned in-line filter, behind feeds whose phase and loss match the ends of the window."""
    line = np.full(order + 1, 0.55)
    line[[0, -1]] = 1
    values = np.diag(line, 1) + np.diag(line, -1)
    state = Filter(values, np.full(order, 0.03), np.zeros(values.shape), feeds * [0, 1, 1, 0])
    return aligned(state, samples, weights=samples.lowpass**4)


def aligned(state: Filter, samples: Samples, weights: Array | float = 1.0) -> Filter:
    """The filter with each feed's phase and loss set to match the reflections best."""
    model, feeds = state.response(samples), state.feeds.copy()
    gains = (weights * samples.data * model.conj()).sum(axis=1) / (weights * abs(model) ** 2).sum(axis=1)
    for (port, _), gain in zip(samples.paths[1:], gains[1:], strict=True):
        feeds[port, 0] += np.angle(gain) / 2
        feeds[port, 3] -= np.log(np.clip(abs(gain), 0.1, 2)) / 2
    return replace(state, feeds=feeds)


def in_topology(state: Filter, topology: Topology, near: Array | None = None) -> Filter:
    """The filter rotated as close to a topology as it goes, with its loss shared evenly."""
    values = state.values
    if not topology.within(Topology.parse("folded", topology.order)):
        values = rotate_to(values, topology, near=near)
    return replace(state, values=values, damping=np.full(state.order, state.damping.mean()))
