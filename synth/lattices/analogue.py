"""A real H(z) that has the transmission of a sweep, a coupling matrix or a model, at the same frequencies.

The bilinear transform would warp the frequency axis. Here each pole s goes to z = exp(s / sample rate), as in
the matched z-transform, which keeps its frequency and its damping. The numerator is then fitted to the
analogue response by linear least squares, in an orthonormal basis with those poles.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigvals

from synth.coupling.matrix import CouplingMatrix, assumed_notes, pencil
from synth.darlington.sources import Source, gain_refusal, model_checks, refuse_unstable
from synth.data.arrays import Array, rms
from synth.data.check import Check
from synth.data.errors import InputError, refusal
from synth.data.findings import Call, Finding, as_findings
from synth.data.limits import MAX_ORDER
from synth.data.progress import Progress
from synth.data.sweep import Sweep, as_sweep, assumed_among
from synth.lattices.transfer import TransferFunction, minimal_form, with_conjugates
from synth.rational.fitting import fit
from synth.rational.model import RationalModel
from synth.rational.passivity import largest_gain

MEASURED_GAIN = 1.01  # Calibration can show this much gain in a passive filter, and a lattice can follow it.
# The rms error, over the peak, that the mapping to z aims for: a hundredth of the default limit for a model.
_GOAL = 1e-5
# The mapping of a fitted response aims for this share of the fit's own error, and so adds a twentieth to it.
_SHARE_OF_FIT = 0.3
_MATRIX_LOWPASS = 4  # A matrix is followed up to this |Ω|, which is well into its stopbands.
_UNCOUPLED = 1e-9  # A mode with less damping in Ω is not seen from the ports.

# The sample rates that are tried, over the top of the span. The error falls with the square of the rate.
RATE_FACTORS = (4, 8, 16, 32, 64, 128)
_SPARE_DELAYS = (0, 1, 2, 4, 8)  # Poles at z = 0, for what the analogue poles alone cannot follow.
_RIDGE = 0.1  # Times the goal: the weight of the energy of H, which keeps it small outside the span.
_POINTS = 400  # Evenly over the span: four times the most unknowns that a numerator can have.
_AROUND_POLE = np.linspace(-2, 2, 9)  # More points, in half-widths of each resonance.
_INFINITE = 1e14  # A zero beyond this changes H by a constant, to rounding.


class Analogue(NamedTuple):
    """A transmission as a function of hertz, the `span` that matters, and the relative rms error to aim for.

    `poles` are in rad/s; of each conjugate pair, only the upper one is listed.
    """

    response: Callable[[Array], Array]
    poles: Array
    span: tuple[float, float]
    goal: float

    def frequencies(self) -> Array:
        """Points of the span that show every resonance."""
        peaks = (self.poles.imag[:, None] + self.poles.real[:, None] * _AROUND_POLE).ravel() / (2 * np.pi)
        inside = peaks[(peaks > self.span[0]) & (peaks < self.span[1])]
        return np.unique(np.r_[np.linspace(*self.span, _POINTS), inside])


class Reference(NamedTuple):
    """What a lattice is to follow: the `analogue` response to map to z, and the samples that judge it.

    `kind` is "data", "matrix" or "model". `checks` are those of the fit that made a given model.
    """

    analogue: Analogue
    frequency: Array
    response: Array
    kind: str
    notes: tuple[Finding, ...]
    checks: tuple[Check, ...] = ()


def analogue_reference(source: Source, order: int | None, progress: Progress) -> Reference:
    """S21, or the S11 of a one-port. A sweep is first fitted with `order` poles, or as many as it needs."""
    if isinstance(source, np.ndarray | list | tuple):
        advice = "Give it as {arg.sos}, {arg.numerator} or {arg.poles}."
        raise refusal("unnamed-array", "a bare array could be sections, coefficients or roots", advice)
    if not isinstance(source, CouplingMatrix | RationalModel):
        return _of_sweep(as_sweep(source), order, progress)
    if order is not None:
        cause = "an order applies to a sweep, and this is a model"
        raise refusal("unused-argument", cause, "Leave out {arg.order}.", Call(order=None))
    analogue = _of_matrix(source) if isinstance(source, CouplingMatrix) else _of_model(source, _GOAL)
    frequency = analogue.frequencies()
    s = source.response(frequency)
    _check_passive(frequency, s, "")
    reference = Reference(analogue, frequency, _transmission(s), "matrix", _port_notes(s))
    if isinstance(source, CouplingMatrix):
        return reference._replace(notes=assumed_notes(source))
    notes = (*reference.notes, *assumed_among(source.notes))
    return reference._replace(kind="model", notes=notes, checks=model_checks(source))


def map_to_z(analogue: Analogue, sample_rate: float | None) -> tuple[TransferFunction, float]:
    """H(z) and its sample rate: the fewest delays, and then the lowest rate, that reach the goal."""
    frequency = analogue.frequencies()
    wanted = analogue.response(frequency)
    if not wanted.any():
        raise _no_transmission()
    tried = []
    for poles, rate in _candidates(analogue, sample_rate):
        angles = 2 * np.pi * frequency / rate
        weights, error = _fit_numerator(poles, angles, wanted, _RIDGE * analogue.goal)
        tried.append((error, poles, rate, weights))
        if error <= analogue.goal:
            break
    # If none reaches the goal, the cheapest that is nearly as good as the best is taken.
    enough = max(analogue.goal, 2 * min(error for error, *_ in tried))
    _, poles, rate, weights = next(trial for trial in tried if trial[0] <= enough)
    zeros, every_pole = (
        _zeros(poles, weights),
        with_conjugates(poles[poles.imag > 0], poles[poles.imag == 0].real),
    )
    angles = 2 * np.pi * frequency / rate
    shape = TransferFunction(zeros, every_pole, 1, real=True).at(angles)
    fitted = _basis(poles, angles) @ weights
    top = abs(fitted).argmax()
    return minimal_form(zeros, every_pole, (fitted[top] / shape[top]).real), rate


def _of_sweep(sweep: Sweep, order: int | None, progress: Progress) -> Reference:
    _check_passive(sweep.frequency, sweep.s, sweep.source)
    wanted = _transmission(sweep.s)
    if not wanted.any():
        raise _no_transmission(sweep.source)
    scaled = Sweep(sweep.frequency, wanted[:, None, None] / abs(wanted).max(), source=sweep.source)
    model = fit(scaled, order=order, progress=progress)
    if not model.passed:
        refuse_unstable(scaled)
    unit = _of_model(model, max(_GOAL, _SHARE_OF_FIT * (model.rms or 0)))
    analogue = unit._replace(response=lambda frequency: abs(wanted).max() * unit.response(frequency))
    return Reference(
        analogue, sweep.frequency, wanted, "data", (*as_findings(sweep.notes), *_port_notes(sweep.s))
    )


def _of_model(model: RationalModel, goal: float) -> Analogue:
    seen = (model.poles.imag >= 0) & (_transmission(model.residues) != 0)
    return Analogue(lambda f: _transmission(model.response(f)), model.poles[seen], model.span, goal)


def _of_matrix(matrix: CouplingMatrix) -> Analogue:
    """A pole Ω lies at s = jω0 exp(arcsinh(Ω bw / 2f0)). Modes that dispersion makes grow are left out."""
    constant, linear = pencil(matrix)
    lowpass = eigvals(constant, -linear)
    lowpass = lowpass[np.isfinite(lowpass) & (lowpass.imag > _UNCOUPLED)]
    poles = 2j * np.pi * matrix.f0 * np.exp(np.arcsinh(lowpass * matrix.band.fractional / 2))
    low, high = matrix.band.frequency([-_MATRIX_LOWPASS, _MATRIX_LOWPASS])
    return Analogue(lambda f: _transmission(matrix.response(f)), poles, (float(low), float(high)), _GOAL)


def _transmission(s: Array) -> Array:
    return s[:, min(1, s.shape[1] - 1), 0]


def _port_notes(s: Array) -> tuple[Finding, ...]:
    """Which S-parameter H is, unless it is the S21 of a two-port."""
    ports, cause = s.shape[1], "H is {parameter} of this {ports}-port."
    parameter = "S11" if ports == 1 else "S21"
    return () if ports == 2 else (Finding("parameter-chosen", cause, parameter=parameter, ports=ports),)


def _no_transmission(path: str = "") -> InputError:
    return refusal(
        "no-transmission", "nothing is transmitted at any frequency", "Check the ports.", path=path
    )


def _check_passive(frequency: Array, s: Array, path: str) -> None:
    gains = largest_gain(s)
    if gains.max() > MEASURED_GAIN:
        raise gain_refusal(gains.max(), frequency[gains.argmax()], path)


def _candidates(analogue: Analogue, sample_rate: float | None) -> Iterator[tuple[Array, float]]:
    """Poles in z with their sample rate, cheapest first. Poles that would alias are left out."""
    top = analogue.span[1]
    if sample_rate is not None and sample_rate <= 2 * top:
        raise refusal(
            "sample-rate-too-low",
            "the sample rate is too low for a response that reaches {top:Hz}",
            "Give more than {least:Hz}, or leave out {arg.sample_rate}.",
            Call(sample_rate=None),
            top=top,
            least=2 * top,
        )
    rates = [sample_rate] if sample_rate else [float(f"{factor * top:.2g}") for factor in RATE_FACTORS]
    degree = len(analogue.poles) + np.count_nonzero(analogue.poles.imag)
    if degree > MAX_ORDER:
        cause = "the lattice would have {delays} delays, and the limit is {most}"
        raise refusal("too-many-delays", cause, "Use a lower order.", delays=degree, most=MAX_ORDER)
    for spare in (count for count in _SPARE_DELAYS if degree + count <= MAX_ORDER):
        for rate in rates:
            kept = analogue.poles[analogue.poles.imag < np.pi * rate]
            yield np.r_[np.exp(kept / rate), np.zeros(spare)], rate


def _fit_numerator(poles: Array, angles: Array, wanted: Array, ridge: float) -> tuple[Array, float]:
    """Real weights of the basis, and the rms error over the peak."""
    basis = _basis(poles, angles)
    rows = np.vstack([basis.real, basis.imag, ridge * np.sqrt(len(angles)) * np.eye(basis.shape[1])])
    weights = np.linalg.lstsq(rows, np.r_[wanted.real, wanted.imag, np.zeros(basis.shape[1])])[0]
    return weights, rms(basis @ weights - wanted) / abs(wanted).max()


def _all_pass(pole: complex) -> Array:
    """The orthogonal [A B; C D] with a real pole, or with a pole and its conjugate."""
    if not pole.imag:
        c = np.sqrt(1 - pole.real**2)
        return np.array([[pole.real, c], [c, -pole.real]])
    k2 = abs(pole) ** 2
    k1, c1 = -2 * pole.real / (1 + k2), abs(1 - pole**2) / (1 + k2)
    c2 = np.sqrt(1 - k2**2)
    return np.array([[-k1, -c1 * k2, c1 * c2], [c1, -k1 * k2, k1 * c2], [0, c2, k2]])


def _basis(poles: Array, angles: Array) -> Array:
    """Orthonormal functions with these poles: the states of all-pass sections in cascade, and the input."""
    z, columns = np.exp(1j * angles)[:, None, None], []
    passed = np.ones(len(angles), complex)
    for section in map(_all_pass, poles):
        resolvent = z * np.eye(len(section) - 1) - section[:-1, :-1]
        columns.append(np.linalg.solve(resolvent, section[:-1, -1]) * passed[:, None])
        passed = columns[-1] @ section[-1, :-1] + section[-1, -1] * passed
    return np.column_stack([*columns, np.ones(len(angles))])


def _zeros(poles: Array, weights: Array) -> Array:
    """The finite zeros of the weighted sum of the basis."""
    system, first = np.eye(len(weights)), 0
    for section in map(_all_pass, poles):
        rows = [*range(first, first + len(section) - 1), -1]
        system[rows], first = section @ system[rows], first + len(section) - 1
    system[-1] = weights / np.linalg.norm(weights)
    roots = eigvals(system, np.diag(np.r_[np.ones(first), 0]))
    roots = roots[abs(roots) < _INFINITE]
    return with_conjugates(roots[roots.imag > 0], roots[roots.imag == 0].real)
