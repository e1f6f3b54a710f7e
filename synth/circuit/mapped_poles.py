"""A real state-space system that follows a coupling matrix, over a band of any width.

A pole Ω of the matrix lies at s = jω0 (h + √(1 + h²)), with h = Ω bw/(2 f0), and is mapped there exactly. A
real system must have its conjugate too, which the matrix does not; and the matrix has a second pole at ω0²/s,
which a real system cannot have alone. Broad poles make up for both, and all residues are fitted.

No causal circuit has a phase that is constant over frequency, as the matrix's couplings do. So the more
closely a system follows a very wide band, or strong dispersion, the more gain it needs outside its span. The
first of these that is accurate is taken:

1. Three broad real poles, which serve up to a band of about 50 %.
2. More broad poles, with the least gain outside the span that will do.
3. The same, over a narrower span.
4. The same, with the modes that grow, which only a matrix with extreme dispersion has near its pass band.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigvals

from synth.circuit.state_space import fit_system
from synth.coupling.matrix import CouplingMatrix, pencil
from synth.darlington.completion.systems import System, values
from synth.data.arrays import Array
from synth.data.findings import Finding

_ACCURACY = 1e-2  # The largest |ΔS| that ends the search: half of what passes, as for the resonator form.
# Real poles, over ω0, that carry what is constant over the band but not real, such as a source-load coupling.
_BROAD_POLES = np.array([-0.25, -1.0, -4.0])
_REAL_POLES, _POLE_PAIRS = 6, 8  # Of the richer set. Twice as many pairs gain less than a factor of two.
# The weight of samples far from the band: enough to keep the gain near one there with three broad poles, and
# too little to cost accuracy in the band.
_FAR_WEIGHT = 1e-5
_RICH_FAR_WEIGHTS = (1e-1, 3e-2, 1e-2, 3e-3, 1e-3)  # The last allows a gain of about ten outside the span.
_NARROWER = (3.0, 2.0, 1.5, 1.1)  # The |Ω| to which a span may be cut. The last still holds the pass band.
_UNSEEN = 1e-10  # A mode with less damping for each radian, or this many times nearer DC, is left out.
_NOTABLE_GAIN = 1.06  # Half a decibel. Most terminations lose more than this in a round trip.
_NEAR_POINTS, _FAR_POINTS = 400, 200  # Samples in the span, and over two decades on each side of f0.


class Mapped(NamedTuple):
    """A `system`, the `span` that it follows, whether a mode of it `grows`, and what its user must know."""

    system: System
    span: tuple[float, float]
    grows: bool
    cautions: tuple[Finding, ...]


class _Trial(NamedTuple):
    span: tuple[float, float]
    poles: Array
    far_weight: float


def map_matrix(matrix: CouplingMatrix, span: tuple[float, float], signs: Array) -> Mapped:
    """The system whose S-parameters are the matrix's times `signs`; the nearest one, if none is accurate."""
    tried = []
    for trial in _trials(matrix, span):
        tried.append((*_fitted(matrix, trial, signs), trial))
        if tried[-1][0] <= _ACCURACY:
            break
    _, system, trial = min(tried, key=lambda each: each[0])
    grows, cautions = bool((trial.poles.real > 0).any()), []
    if trial.span != span:
        cause = (
            "No circuit follows this matrix over the whole span, so the netlist models {low:Hz} to {high:Hz}."
        )
        cautions.append(Finding("span-narrowed", cause, low=trial.span[0], high=trial.span[1]))
    if grows:
        cause = "The matrix's dispersion gives it a mode that grows, so its circuit diverges in a transient."
        cautions.append(Finding("matrix-unstable", cause))
    else:
        cautions += _gain_cautions(system, _far(matrix, trial.poles))
    return Mapped(system, trial.span, grows, tuple(cautions))


def _trials(matrix: CouplingMatrix, span: tuple[float, float]) -> Iterator[_Trial]:
    """The spans, poles and weights to try, the best first."""
    own = _own_poles(matrix)
    stable = own[own.real < 0]
    yield _Trial(span, np.r_[stable, 2 * np.pi * matrix.f0 * _BROAD_POLES], _FAR_WEIGHT)
    cuts = (np.clip(matrix.band.frequency([-edge, edge]), *span).tolist() for edge in _NARROWER)
    spans = dict.fromkeys([span, *((low, high) for low, high in cuts if low < high)])
    for poles in [stable, own] if len(own) > len(stable) else [stable]:
        for each in spans:
            yield from (_Trial(each, np.r_[poles, _rich_poles(*each)], x) for x in _RICH_FAR_WEIGHTS)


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


def _fitted(matrix: CouplingMatrix, trial: _Trial, signs: Array) -> tuple[float, System]:
    """The largest error in the span, and the system."""
    (low, high), far = trial.span, _far(matrix, trial.poles)
    near = np.r_[np.geomspace(low, high, _NEAR_POINTS), far[(far > low) & (far < high)]]
    frequency = np.r_[near, far]
    weights = np.r_[np.ones(len(near)), np.full(len(far), trial.far_weight)]
    response = matrix.response(frequency) * signs
    system = System(*fit_system(trial.poles, frequency, response, weights, ridge=1e-9))
    return float(abs(values(system, 2j * np.pi * near) - response[: len(near)]).max()), system


def _far(matrix: CouplingMatrix, poles: Array) -> Array:
    """Frequencies far around the band, and each pole's peak and half-power points."""
    peaks = (poles.imag[:, None] + poles.real[:, None] * np.array([-1, 0, 1])).ravel() / (2 * np.pi)
    return np.r_[matrix.f0 * np.geomspace(1e-2, 1e2, _FAR_POINTS), peaks[peaks > 0]]


def _gain_cautions(system: System, frequency: Array) -> list[Finding]:
    gains = np.linalg.svd(values(system, 2j * np.pi * frequency), compute_uv=False)[:, 0]
    if gains.max() <= _NOTABLE_GAIN:
        return []
    cause = (
        "Outside its span the circuit is not passive: its gain reaches {gain_db:.1f} dB at {place:.3Hz}. It "
        "is stable between its reference impedances, but may oscillate with terminations that reflect there."
    )
    gain_db, place = float(20 * np.log10(gains.max())), float(frequency[gains.argmax()])
    return [Finding("gain-outside-span", cause, gain_db=gain_db, place=place)]
