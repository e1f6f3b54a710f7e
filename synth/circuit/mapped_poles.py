"""A real state-space system that follows a coupling matrix, over a band of any width.

A pole Ω of the matrix lies at s = jω0 (h + √(1 + h²)), with h = Ω bw/(2 f0), and is mapped there exactly. A
real system must have its conjugate too, which the matrix does not; and the matrix has a second pole at ω0²/s,
which a real system cannot have alone. Broad poles make up for both, and all residues are fitted.

No causal circuit has a phase that is constant over frequency, as the matrix's couplings do. So the more
closely a system follows a very wide band, or strong dispersion, the more gain it needs outside its span.
Three broad real poles serve most matrices. If they are not accurate, or leave gain, a richer set is fitted
with more and more weight far from the band, and of the accurate systems the one with the least gain is taken.
If none is accurate, the span is cut. The last resort is to keep the modes that grow, which only extreme
dispersion brings near the passband.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigvals

from synth.circuit.state_space import Gain, fit_system
from synth.coupling.matrix import CouplingMatrix, pencil
from synth.darlington.systems import System, values
from synth.data.arrays import Array
from synth.data.findings import Finding

_ACCURACY = 1e-2  # The largest |ΔS| that counts as accurate: half of what passes, as for the resonator form.
# For less gain, the error may rise to this plus this times the fractional band squared: what resonators have.
_SPARED, _SPARED_BY_BAND = 1e-4, 4.0
# Real poles, over ω0, that carry what is constant over the band but not real, such as a source-load coupling.
_BROAD_POLES = np.array([-0.25, -1.0, -4.0])
_REAL_POLES, _POLE_PAIRS = 6, 8  # Of the richer set. Twice as many pairs gain less than a factor of two.
# The weight of samples far from the band: enough to keep the gain near one there with three broad poles, and
# too little to cost accuracy in the band.
_FAR_WEIGHT = 1e-5
_RICH_FAR_WEIGHTS = (3e-4, 1e-3, 3e-3, 1e-2, 3e-2, 1e-1)  # The first allows a gain of about twenty.
_NARROWER = (3.0, 2.0, 1.5, 1.1)  # The |Ω| to which a span may be cut. The last still holds the passband.
_UNSEEN = 1e-10  # A mode with less damping for each radian, or this many times nearer DC, is left out.
_NEAR_POINTS, _FAR_POINTS = 400, 200  # Samples in the span, and over two decades on each side of f0.


class Mapped(NamedTuple):
    """A `system`, the `span` that it follows, whether a mode of it `grows`, and what its user must know."""

    system: System
    span: tuple[float, float]
    grows: bool
    cautions: tuple[Finding, ...]


class _Trial(NamedTuple):
    """A system, its largest error in its span, and its largest gain with the place of that."""

    system: System
    span: tuple[float, float]
    error: float
    gain: Gain


def map_matrix(matrix: CouplingMatrix, span: tuple[float, float], signs: Array) -> Mapped:
    """The system whose S-parameters are the matrix's times `signs`; the nearest one, if none is accurate."""
    own = _own_poles(matrix)
    stable = own[own.real < 0]
    cuts = (np.clip(matrix.band.frequency([-edge, edge]), *span).tolist() for edge in _NARROWER)
    spans = dict.fromkeys([span, *((low, high) for low, high in cuts if low < high)])
    tried = []
    for poles, each in product([stable, own] if len(own) > len(stable) else [stable], spans):
        tried.append((_best(matrix, each, poles, signs), poles is own))
        if tried[-1][0].error <= _ACCURACY:
            break
    trial, grows = min(tried, key=lambda pair: pair[0].error)
    cautions = [] if grows else trial.gain.cautions()
    if trial.span != span:
        cause = (
            "No circuit reproduces this matrix over the whole span, so the netlist is valid only from "
            "{low:Hz} to {high:Hz}."
        )
        cautions.append(Finding("span-narrowed", cause, low=trial.span[0], high=trial.span[1]))
    if grows:
        cause = "The matrix's dispersion gives it an unstable pole, so its circuit diverges in a transient."
        cautions.append(Finding("matrix-unstable", cause))
    return Mapped(trial.system, trial.span, grows, tuple(cautions))


def _best(matrix: CouplingMatrix, span: tuple[float, float], poles: Array, signs: Array) -> _Trial:
    """Of the systems with these poles that are accurate enough, the one with the least gain."""
    trials = [_fitted(matrix, span, np.r_[poles, 2 * np.pi * matrix.f0 * _BROAD_POLES], _FAR_WEIGHT, signs)]
    if trials[0].error <= _ACCURACY and not trials[0].gain.notable:
        return trials[0]
    allowed = min(_SPARED + _SPARED_BY_BAND * matrix.band.fractional**2, _ACCURACY)
    for weight in _RICH_FAR_WEIGHTS:
        trials.append(_fitted(matrix, span, np.r_[poles, _rich_poles(*span)], weight, signs))
        if trials[-1].error > allowed or not trials[-1].gain.notable:
            break
    allowed = max(allowed, min(trial.error for trial in trials))
    return min((trial for trial in trials if trial.error <= allowed), key=lambda trial: trial.gain.value)


def _own_poles(matrix: CouplingMatrix) -> Array:
    """The matrix's poles in rad/s, without those that do not show at the ports."""
    constant, linear = pencil(matrix)
    lowpass = eigvals(constant, -linear)
    half = lowpass[np.isfinite(lowpass)] * matrix.band.fractional / 2
    poles = 1j * np.exp(np.arcsinh(half[abs(half) < _UNSEEN**-0.5]))
    return 2 * np.pi * matrix.f0 * poles[abs(poles.real) > _UNSEEN * abs(poles)]


def _rich_poles(low: float, high: float) -> Array:
    """Real poles to two octaves beyond a span, and overlapping pairs to a quarter of its width beyond it."""
    places = np.linspace(-0.75, 0.75, _POLE_PAIRS) * np.log(high / low)
    angle = min(1.5 * (places[1] - places[0]), 1.2)  # From the axis, and short of a right angle.
    pairs = 1j * np.sqrt(low * high) * np.exp(places + 1j * angle)
    return 2 * np.pi * np.r_[-np.geomspace(low / 4, 4 * high, _REAL_POLES), pairs]


def _fitted(
    matrix: CouplingMatrix, span: tuple[float, float], poles: Array, far_weight: float, signs: Array
) -> _Trial:
    """Fit the residues in the span, far around it, and at each pole's peak and half-power points."""
    peaks = (poles.imag[:, None] + poles.real[:, None] * np.array([-1, 0, 1])).ravel() / (2 * np.pi)
    near = np.r_[np.geomspace(*span, _NEAR_POINTS), peaks[(peaks > span[0]) & (peaks < span[1])]]
    frequency = np.r_[near, matrix.f0 * np.geomspace(1e-2, 1e2, _FAR_POINTS), peaks[peaks > 0]]
    weights = np.where(np.arange(len(frequency)) < len(near), 1, far_weight)
    response = matrix.response(frequency) * signs
    system = System(*fit_system(poles, frequency, response, weights, ridge=1e-9))
    s = values(system, 2j * np.pi * frequency)
    return _Trial(system, span, float(abs(s - response)[: len(near)].max()), Gain.largest(frequency, s))
