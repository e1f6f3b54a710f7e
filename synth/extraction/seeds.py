"""First guesses at a filter, from the poles and residues of the data."""

from dataclasses import replace

import numpy as np

from synth.coupling.rotations import to_folded, to_transversal
from synth.data.arrays import Array
from synth.extraction.one_path import completed
from synth.extraction.prior import strangeness
from synth.extraction.resonances import fitter
from synth.extraction.samples import Samples
from synth.extraction.state import Filter, widened

_WILD = 8.0  # Entries beyond this come from poles that the noise made.
_DRAWS = 30  # Of hidden modes, for one guess.
_HIDDEN_REACH, _HIDDEN_COUPLING = 1.8, (-3.5, -2.0)  # Their offsets, and the decades of their port couplings.


def from_poles(samples: Samples, feeds: Array, poles: Array, spurs: Array) -> Filter:
    """The folded filter that has the given poles in Ω, and the residues that fit the samples.

    With G = (S − I)/2j = G∞ + Σ c cᵀ/(Ω − p), up to the sign of S21, the ports' block of A is G∞⁻¹, the port
    couplings are B = C G∞⁻¹, and the resonators' block is B G∞ Bᵀ − diag(p). In that complex matrix's
    transversal form, the real part is M and the imaginary diagonal the loss. The modes nearest the
    poles whose indices are in `spurs` are set apart as spurious.
    """
    if len(samples.paths) == 2:
        samples = completed(samples, feeds, poles)
    fit = fitter(samples, feeds, degree=0).residues(1j * poles)
    layout = np.array([[1, 0], [0, 2]])
    constant, residues = ((part / samples.weights)[:, layout] for part in (fit.polynomial, fit.residues))
    reduced, residues = _one_state_each(fit.poles, residues)
    gains = np.sqrt(np.linalg.norm(constant[0], axis=0) * np.exp(1j * np.angle(-np.diag(constant[0]))))
    scale = np.outer(gains, gains) * np.array([[1, -1], [-1, 1]])
    far = (constant[0] / scale - np.eye(2)) / 2j
    ports = np.linalg.pinv(far)
    couplings = _rank_one(residues / scale / -2) @ ports
    matrix = np.zeros((len(poles) + 2,) * 2, complex)
    matrix[1:-1, 1:-1] = couplings @ far @ couplings.T + np.diag(1j * reduced)
    matrix[1:-1, [0, -1]], matrix[[0, -1], 1:-1] = couplings, couplings.T
    matrix[0, -1] = matrix[-1, 0] = ports[0, 1]
    found = feeds.copy()
    found[:, 0] += np.angle(gains)
    found[:, 3] -= np.log(abs(gains))
    return _folded(np.nan_to_num(to_transversal(matrix)), found, poles[spurs])


def _folded(transversal: Array, feeds: Array, spurious: Array) -> Filter:
    own = list(range(1, len(transversal) - 1))
    apart = [own.pop(int(np.argmin(abs(transversal.diagonal()[own] + pole)))) for pole in spurious]
    nodes = [0, *own, *apart, -1]
    values, damping = transversal.real[nodes][:, nodes], -transversal.diagonal().imag[nodes[1:-1]]
    damping[: len(own)] = np.median(damping[: len(own)])
    values[: len(own) + 1] = np.clip(values[: len(own) + 1], -_WILD, _WILD)
    state = Filter.of_network(values, np.clip(damping, 0, 2), 0 * values, feeds, len(own))
    return replace(state, values=to_folded(state.values))


def _one_state_each(poles: Array, residues: Array) -> tuple[Array, Array]:
    """As many poles, in s, with residues of rank one and nearly the same response, by balanced truncation.

    Where resonances overlap, large residues cancel each other, and cutting each by itself would spoil that.
    """
    states, drive, output = (
        np.repeat(poles, 2),
        np.tile(np.eye(2), (len(poles), 1)),
        np.hstack(list(residues)),
    )
    sums = states[:, None] + states.conj()
    roots = []
    for gramian in (-drive @ drive.T / sums, -output.conj().T @ output / sums.conj()):
        strengths, directions = np.linalg.eigh(gramian)
        roots.append(directions * np.sqrt(abs(strengths)))
    left, hankel, right = np.linalg.svd(roots[1].conj().T @ roots[0])
    scale = 1 / np.sqrt(hankel[: len(poles)] + np.finfo(float).eps)
    into, back = (
        (roots[1] @ left[:, : len(poles)] * scale).conj().T,
        roots[0] @ right[: len(poles)].conj().T * scale,
    )
    reduced, modes = np.linalg.eig(into * states @ back)
    parts = (output @ back @ modes).T[:, :, None] * (np.linalg.pinv(modes) @ into @ drive)[:, None, :]
    return reduced, (parts + parts.mT) / 2


def _rank_one(residues: Array) -> Array:
    """For each symmetric 2×2 matrix R, the c for which c cᵀ is nearest."""
    vectors = np.linalg.svd(residues)[0][:, :, 0]
    return vectors * np.sqrt(np.einsum("ki,kij,kj->k", vectors.conj(), residues, vectors.conj()))[:, None]


def resized(state: Filter, order: int, rng: np.random.Generator, *, redrawn: int = 0) -> Filter:
    """A folded filter of the given order that has the strongest modes of `state`, less `redrawn` of them.

    A detuned filter traps modes that barely reach a port, so the data do not show them. They are drawn at
    random, and the draw that folds into the most ordinary filter is kept.
    """
    modal = to_transversal(state.values)
    strongest = 1 + np.argsort(-np.hypot(modal[0], modal[-1])[1:-1])
    kept = [0, *strongest[: max(min(state.order, order) - redrawn, 1)], -1]
    hidden = np.arange(len(kept) - 1, order + 1)
    modal, guesses = widened(modal[kept][:, kept], len(hidden)), []
    for _ in range(_DRAWS if len(hidden) else 1):
        modal[hidden, hidden] = rng.uniform(-_HIDDEN_REACH, _HIDDEN_REACH, len(hidden))
        for port in (0, -1):
            sizes = 10 ** rng.uniform(*_HIDDEN_COUPLING, len(hidden))
            modal[port, hidden] = modal[hidden, port] = rng.normal(0, sizes)
        guesses.append(to_folded(modal))
    values = min(guesses, key=strangeness)
    return replace(state, values=values, damping=np.full(order, state.damping.mean()), slope=0 * values)
