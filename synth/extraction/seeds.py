"""From poles and residues to a first filter in folded form: the start of every search, and its yardstick.

This is Cameron's synthesis of the transversal matrix from the residues, done on the lossy data itself. The
folded form can follow any band-pass filter, so its error shows what the right topology should reach.
"""

from dataclasses import replace

import numpy as np

from synth.coupling.rotations import to_folded, to_transversal
from synth.data.arrays import Array
from synth.estimation.port_extension import LOSS, PHASE
from synth.extraction.chains import WILD, chain, from_transmission
from synth.extraction.model import FilterFit, folded_model, prior_chi_square
from synth.extraction.resonances import Resonances, fitter
from synth.extraction.state import ALL_ENTRIES, Filter, FilterSamples, widened

SOUND = 0.02  # The folded form follows any band-pass filter to within this rms error, beside the noise.
WORTH_A_RESONATOR = 2.5  # A true resonator divides the misfit by more; a false one seldom does.

NO_MODES = np.zeros(0, int)  # The indices of no spurious modes.
_DAMPINGS = 40  # Values tried for one-path data, from none up to the least damping of a pole.
_DRAWS = 30  # Random draws of the hidden modes for one guess. Each costs one folding, far less than a fit.
_HIDDEN_REACH = 1.8  # The largest offset drawn for a hidden mode: the band, widened by detuning.
_HIDDEN_COUPLING = -3.5, -2.0  # The decades of its port couplings. Any stronger, and the data would show it.


def folded_fit(found: Resonances, spurious: Array = NO_MODES) -> FilterFit:
    """The fit of the folded filter that has some resonances, less those whose indices are in `spurious`."""
    seed = found.seed or from_poles(found, spurious)
    model = folded_model(found.samples, seed.order, len(spurious))
    if len(found.samples.entries) == 1:  # One trace leaves much open, and the firm prior must fill that in.
        return model.fit(seed)
    fit = model.fit(seed, stages=0)
    return fit if fit.misfit.excess < SOUND else min(fit, model.fit(seed), key=lambda each: each.rms)


def best_folded_fit(fit: FilterFit, found: Resonances, spurious: Array, order: int) -> FilterFit:
    """The `folded_fit` of some resonances; or that of the whole order, if some that matter were missed."""
    if len(spurious) or fit.misfit.at_noise or (fit.state.order >= order and fit.misfit.excess < SOUND):
        return fit
    other = folded_fit(found.with_count(order), spurious)
    return other if WORTH_A_RESONATOR * other.misfit.excess < fit.misfit.excess else fit


def from_poles(found: Resonances, spurious: Array) -> Filter:
    """The folded filter that has the given poles in Ω, and the residues that fit the samples.

    With G = (S − I)/2j = G∞ + Σ c cᵀ/(Ω − p), up to the sign of S21, the ports' block of A is G∞⁻¹, the port
    couplings are B = C G∞⁻¹, and the resonators' block is B G∞ Bᵀ − diag(p). In that complex matrix's
    transversal form, the real part is M and the imaginary diagonal the loss. The modes nearest the
    poles whose indices are in `spurious` are set apart.
    """
    if found.samples.through is None:
        state = chain(found)
        return replace(state, values=to_folded(state.values))
    if not found.samples.reflections:
        return from_transmission(found)
    samples, extensions, poles = _with_both_reflections(found), found.extensions.copy(), found.poles
    fit = fitter(samples, extensions, degree=0).residues(1j * poles)
    layout = np.array([[1, 0], [0, 2]])
    constant, residues = ((part / samples.weights.T)[:, layout] for part in (fit.polynomial, fit.residues))
    reduced, residues = _one_state_each(fit.poles, residues)
    gains = np.sqrt(np.linalg.norm(constant[0], axis=0) * np.exp(1j * np.angle(-np.diag(constant[0]))))
    if abs(constant[0, 0, 1]) > abs(constant[0, 1, 1]):  # A through line shows its phase better than that.
        gains[1] *= 1j * np.exp(1j * np.angle(constant[0, 0, 1] / gains.prod()))
    scale = np.outer(gains, gains) * np.array([[1, -1], [-1, 1]])
    far = (constant[0] / scale - np.eye(2)) / 2j
    ports = np.linalg.pinv(far)
    couplings = _rank_one(residues / scale / -2) @ ports
    matrix = np.zeros((len(poles) + 2,) * 2, complex)
    matrix[1:-1, 1:-1] = couplings @ far @ couplings.T + np.diag(1j * reduced)
    matrix[1:-1, [0, -1]], matrix[[0, -1], 1:-1] = couplings, couplings.T
    matrix[0, -1] = matrix[-1, 0] = ports[0, 1]
    extensions[:, PHASE] += np.angle(gains)
    extensions[:, LOSS] -= np.log(abs(gains))
    return _folded(np.nan_to_num(to_transversal(matrix)), extensions, poles[spurious])


def resized(
    state: Filter, order: int, rng: np.random.Generator, *, redrawn: int = 0, place: float | None = None
) -> Filter:
    """A folded filter of the given order that has the strongest modes of `state`, less `redrawn` of them.

    A detuned filter traps modes that barely reach a port, so the data do not show them. They are drawn at
    random, at any Ω or at a given `place`, and the draw that folds into the most ordinary filter is kept.
    """
    modal = to_transversal(state.values)
    strongest = 1 + np.argsort(-np.hypot(modal[0], modal[-1])[1:-1])
    kept = [0, *strongest[: max(min(state.order, order) - redrawn, 1)], -1]
    hidden = np.arange(len(kept) - 1, order + 1)
    modal, guesses = widened(modal[kept][:, kept], len(hidden)), []
    for _ in range(_DRAWS if len(hidden) else 1):
        modal[hidden, hidden] = (
            rng.uniform(-_HIDDEN_REACH, _HIDDEN_REACH, len(hidden)) if place is None else -place
        )
        for port in (0, -1):
            sizes = 10 ** rng.uniform(*_HIDDEN_COUPLING, len(hidden))
            modal[port, hidden] = modal[hidden, port] = rng.normal(0, sizes)
        guesses.append(to_folded(modal))
    values = min(guesses, key=prior_chi_square)
    return replace(state, values=values, damping=np.full(order, state.damping.mean()), slope=0 * values)


def _with_both_reflections(found: Resonances) -> FilterSamples:
    """The samples, with a reflection that was not measured rebuilt well enough to start a fit.

    If every resonator has the damping δ, the zeros of S22 are those of S11 mirrored in the line Im Ω = δ.
    A residue matrix has rank one, so r21² = g r11 r22, which gives δ and the gain g between the two ports.
    """
    samples, port = found.samples, found.samples.unmeasured_port
    if port is None:
        return samples
    fit = fitter(samples, found.extensions, degree=0).residues(1j * found.poles)
    poles, (through, reflected) = fit.poles / 1j, (fit.residues / 1j / samples.weights.T).T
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
    other *= np.exp(2 * found.extensions[port] @ samples.basis)
    values = np.insert(samples.values, 1 + port, other, axis=0)
    return replace(samples, values=values, entries=ALL_ENTRIES, weights=np.vstack([samples.weights, [1]]))


def _folded(transversal: Array, extensions: Array, spurious: Array) -> Filter:
    """The folded filter of a complex transversal matrix, with the modes nearest some poles set apart."""
    own = list(range(1, len(transversal) - 1))
    apart = [own.pop(int(np.argmin(abs(transversal.diagonal()[own] + pole)))) for pole in spurious]
    nodes = [0, *own, *apart, -1]
    values, damping = transversal.real[nodes][:, nodes], -transversal.diagonal().imag[nodes[1:-1]]
    damping[: len(own)] = np.median(damping[: len(own)])
    values[: len(own) + 1] = np.clip(values[: len(own) + 1], -WILD, WILD)
    state = Filter.of_network(values, np.clip(damping, 0, 2), 0 * values, extensions, len(own))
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
