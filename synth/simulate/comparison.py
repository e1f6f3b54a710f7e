"""Whether a circuit's response is that of a measured sweep.

A measurement sees the circuit through cables and a calibration, so those are fitted first: a port extension
with the gain gᵢ, and a small mismatch m. The error is then

    gᵢ gⱼ Sᵢⱼ(circuit) + mᵢⱼ − Sᵢⱼ(data).

Whatever the ports' terms take up is hidden from the checks, so they may do only what cables can. They are
fitted with equal weights, since weights on the stopband would let a port's loss take up its error.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from synth.data.arrays import Array
from synth.data.check import Check
from synth.data.findings import Call, Finding
from synth.data.sweep import Sweep
from synth.estimation.agreement import (
    DB_PER_NEPER,
    mismatch_note,
    port_check,
    signal_size,
    stop_band_check,
    stop_band_error,
)
from synth.estimation.mismatch import MISMATCH_SPREADS, MISMATCH_TERMS
from synth.estimation.model import LEAST_NOISE, Derivatives, Fit, Model
from synth.estimation.port_extension import (
    CURVATURE,
    LOSS,
    TERMS,
    PortExtension,
    extension_basis,
    extension_errors,
    extension_starts,
)
from synth.estimation.prior import Prior
from synth.estimation.samples import Grid, measured
from synth.estimation.weighting import DEEPEST, ErrorModel

USUAL_LIMIT = 0.02  # On the rms error. Under a looser one, the limits in dB and in phase grow with it.

_MIN_POINTS_FOR_EXTENSIONS = 10  # With fewer, four free terms on each port could explain anything.
_VAGUE = 1e3  # A spread of the extensions' terms that only keeps the errors finite where a port is not seen.
_NOTABLE_LOSS = 0.06  # Nepers, about 0.5 dB. A port extension with more may be hiding a fault of the circuit.
_MOST_LOSS = 3.0  # Decibels, one way: two metres of test cable at 18 GHz. More is an attenuator.
_WIDE = 4.0  # No waveguide spans this ratio of frequencies, so a port's phase must then be a pure delay's.
# Radians beside that delay along a path, for connectors. The skin effect adds a radian for each neper.
# A ladder whose end element is a fifth off needs about twice this.
_MOST_PHASE = np.radians(5)
_MOST_MISMATCH = 2.0  # The bound on each term of the mismatch, in units of its prior's spread.
_EXPLAINED = 0.5  # Mismatch must leave under this share of the error. A wrong part only half resembles it.
_ABOVE_NOISE = 10.0  # Data that show only noise prove that the level is under so many times its floor.
_DECIMALS = range(3, 8)  # No analyser writes fewer, and more reach below the deepest floor.
_KEPT = 90  # The percentage of such points at which the circuit must be under that level too.


@dataclass(frozen=True, eq=False)
class Comparison:
    """The checks, the port extensions, the mismatch's terms as (port, term) if it was fitted, and notes."""

    checks: tuple[Check, ...]
    extensions: tuple[PortExtension, ...]
    mismatch: Array | None
    notes: tuple[Finding, ...]

    @property
    def passed(self) -> bool:
        """Whether every check holds."""
        return all(check.passed for check in self.checks)


@dataclass(frozen=True, eq=False)
class _Simulated(Model):
    """A circuit with no unknowns of its own."""

    samples: Grid
    s: Array
    extended: bool = True
    mismatched: bool = False

    def circuit(self, x: Array) -> tuple[Array, Derivatives]:
        return self.samples.pick(self.s), lambda gains, out: None


def compare(s: Array, data: Sweep, *, limit: float, fit_ports: bool, any_phase: bool = False) -> Comparison:
    """Set a circuit's S-parameters against data at the same frequencies.

    `any_phase` is for a circuit that is defined only up to its ports' phases, as a coupling matrix is.
    """
    samples, notes = compared_samples(data)
    fit = Fit(_Simulated(samples, s, extended=False), np.empty(0))
    if fit_ports and len(samples) >= _MIN_POINTS_FOR_EXTENSIONS:
        fit = _with_mismatch(_fit_extensions(samples, s, data.s))
    terms, expected = fit.model.split(fit.x)[1], expected_errors(fit)
    extensions, mismatch = (
        tuple(samples.extensions(terms)),
        terms[:, TERMS:] if fit.model.mismatched else None,
    )
    checks, slack = [rms_check(fit, expected, limit, limit)], max(limit / USUAL_LIMIT, 1)
    if expected.is_transmission.any():
        checks.append(rejection_check(fit, expected, slack))
    if extensions and checks[0].passed:  # The terms that bring a wrong netlist nearest mean nothing.
        checks.append(
            max(
                _port_checks(fit, mismatch, np.inf if any_phase else slack * _MOST_PHASE),
                key=lambda check: check.value,
            )
        )
    if mismatch is not None:
        notes.append(mismatch_note(mismatch))
    comparison = Comparison(tuple(checks), extensions, mismatch, ())
    if (loss := max((each.loss for each in extensions), default=0)) > _NOTABLE_LOSS:
        cause, advice = (
            "A fitted port extension has over 0.5 dB of loss.",
            "If no cable explains it, use {cure}.",
        )
        note = Finding("lossy-extension", cause, advice, Call(fit_ports=False), loss_np=loss)
        # A netlist that fails even with port extensions cannot do better without them.
        notes.append(note if comparison.passed else note.without_advice())
    return replace(comparison, notes=tuple(notes))


def compared_samples(data: Sweep) -> tuple[Grid, list[Finding]]:
    """The S-parameters to compare. Zeros are data, as in an ideal pad, unless some port was never driven."""
    samples, known = Grid.whole(data.frequency, data.s), measured(data)
    if known.any(axis=0).all() or not known.any():
        return samples, []
    names = [f"S{row + 1}{',' * (data.ports > 9)}{column + 1}" for row, column in np.argwhere(~known)]
    note = Finding(
        "not-compared", "Not compared, since the sweep holds no data for them: {names}.", names=names
    )
    return samples.only(known), [note]


def expected_errors(fit: Fit[Any]) -> ErrorModel:
    """A file with few decimals is no better than its last one, though the steps do not show as noise."""
    expected, values = ErrorModel.of(fit.model.samples, fit.error), fit.model.samples.values
    step = next((10.0**-k for k in _DECIMALS if abs(values - values.round(k)).max() < DEEPEST**2), 0.0)
    return replace(expected, floor=expected.floor.clip(step / 2), noise=expected.noise.clip(step / 2))


def rms_check(fit: Fit[Any], expected: ErrorModel, limit: float, most: float) -> Check:
    """The limit shrinks with the signal, down to the noise. With the noise, it is at `most` so much.

    A good match or a high isolation is no weak signal. So a reflection is judged beside the largest entry,
    and a transmission beside the best path to either of its ports.
    """
    samples, peaks = fit.model.samples, expected.level.max(axis=1)
    through = samples.row != samples.column
    best = (samples.passes * (peaks * through)[:, None]).max(axis=0)
    sizes = np.where(through, np.minimum(best[samples.row], best[samples.column]), peaks.max())
    size = signal_size(replace(expected, level=np.broadcast_to(sizes[:, None], fit.error.shape)), fit.error)
    allowed = float(np.hypot(max(limit * size, fit.misfit.chance), fit.misfit.noise))
    advice = Finding(
        "netlist-misses-data",
        "The netlist's response does not match the sweep.",
        "Check its element values and the order of its pins.",
    )
    return Check("SPICE against data", fit.rms, min(most, allowed), "rms |ΔS|", advice)


def rejection_check(fit: Fit[Any], expected: ErrorModel, slack: float) -> Check:
    """The error where the data are clear of their noise, or else what the circuit lets through above it."""
    values, ceiling = fit.model.samples.values, _ABOVE_NOISE * np.maximum(expected.floor, DEEPEST)
    above = DB_PER_NEPER * np.log(np.maximum(abs(values + fit.error) / ceiling, 1))
    buried = expected.is_transmission & (expected.level < ceiling)
    leaks = [np.percentile(x[where], _KEPT) for x, where in zip(above, buried, strict=True) if where.any()]
    advice = Finding(
        "netlist-misses-stop-band",
        "The netlist does not have the measured rejection.",
        "Compare the transmissions in the report: look for a misplaced zero, a parasitic, or leakage.",
    )
    check = stop_band_check(float(max([stop_band_error(expected, fit.error), *leaks])), advice)
    return replace(check, limit=check.limit * slack)


def cable_checks(
    extensions: Sequence[PortExtension], errors: Sequence[PortExtension], mismatch: Array | None, width: float
) -> tuple[Check, Check]:
    """The `port_check` for a sweep so many hertz wide, and whether a cable can have the largest loss."""
    check = port_check(extensions, errors, mismatch, bandwidth=width)
    port = int(np.argmax([each.loss for each in extensions]))
    loss = DB_PER_NEPER * extensions[port].loss
    cause = "Port {port} needs a loss of {loss_db:.3g} dB, more than a cable has."
    advice = "Look for a loss that the netlist lacks. If the measurement included an attenuator, add it."
    found = Finding("port-loss", cause, advice, port=port + 1, loss_db=loss)
    return check, replace(check, value=float(loss / _MOST_LOSS), advice=found)


def _port_checks(fit: Fit[_Simulated], mismatch: Array | None, most_phase: float) -> Iterator[Check]:
    """The checks of any fit's port terms, and those that keep them from standing in for a circuit's parts."""
    samples, terms = fit.model.samples, fit.model.split(fit.x)[1]
    posterior = fit.posterior(_prior(fit), least_noise=LEAST_NOISE)
    errors = fit.model.split(posterior.errors)[1][:, :TERMS]
    extensions, span = samples.extensions(terms), (samples.centre, samples.half_span)
    check, loss = cable_checks(extensions, extension_errors(errors, *span), mismatch, 2 * samples.half_span)
    yield from (check, loss)
    if samples.frequency[-1] < _WIDE * samples.frequency[0]:
        return
    # The phase at 0 Hz, and the bow in it. Only their sums along a path show where the ports are matched.
    shapes = np.zeros((2, terms.shape[1]))
    shapes[0, :TERMS] = extension_basis(np.array(-samples.centre / samples.half_span)).imag
    shapes[1, CURVATURE] = 1
    for entry, passes in zip(samples.entries, samples.passes, strict=True):
        rows = np.kron(passes, shapes)
        phases = np.array([np.angle(np.exp(1j * rows[0] @ fit.x)), rows[1] @ fit.x])
        beyond = abs(phases) - 3 * np.sqrt(abs(np.diag(rows @ posterior.covariance @ rows.T)))
        cause = "S{row}{column} needs {degrees:.0f}° of phase beyond a cable's delay."
        advice = "Look for a wrong element at a port, a reversed winding, or the dual of the right ladder."
        degrees = float(np.degrees(abs(phases[beyond.argmax()])))
        found = Finding("port-phase", cause, advice, row=entry[0] + 1, column=entry[1] + 1, degrees=degrees)
        yield replace(check, value=float(beyond.max() / (most_phase + passes @ terms[:, LOSS])), advice=found)


def _prior(fit: Fit[_Simulated]) -> Prior:
    spreads = [_VAGUE] * TERMS + [*MISMATCH_SPREADS] * fit.model.mismatched
    return Prior(np.zeros(len(fit.x)), np.tile(spreads, fit.model.samples.ports))


def _bounds(model: _Simulated) -> dict[str, Any]:
    """A port's loss is no gain, and its mismatch is no more than a fair calibration leaves."""
    upper = np.array([np.inf] * TERMS + [_MOST_MISMATCH * x for x in MISMATCH_SPREADS] * model.mismatched)
    lower = np.where(np.arange(len(upper)) == LOSS, 0, -upper)
    return {"lower": np.tile(lower, model.samples.ports), "upper": np.tile(upper, model.samples.ports)}


def _fit_extensions(samples: Grid, s: Array, data: Array) -> Fit[_Simulated]:
    """For each port, the quadratic phase and constant loss that bring `s` nearest to `data`."""
    model, starts = _Simulated(samples, s), extension_starts(samples.position, data * s.conj())
    fits = (Fit(model, start.ravel()).refined(**_bounds(model)) for start in starts)
    return min(fits, key=lambda fit: fit.rms)


def _with_mismatch(fit: Fit[_Simulated]) -> Fit[_Simulated]:
    """The fit with the ports' mismatch too, if that is what most of its error is."""
    error = fit.misfit.excess
    if error < LEAST_NOISE:
        return fit
    model, terms = replace(fit.model, mismatched=True), fit.model.split(fit.x)[1]
    trial = Fit(model, np.pad(terms, ((0, 0), (0, MISMATCH_TERMS))).ravel())
    for _ in range(2):  # The prior is weighed against the error that is left, which the first round lowers.
        trial = trial.refined(_prior(trial).penalty(np.sqrt(trial.variance)), **_bounds(model))
    return trial if trial.misfit.excess < _EXPLAINED * error else fit
