"""Input validation for the lossless syntheses: any source as a sweep, or as a passive rational model.

A source is refused if no passive network can give it: if its largest singular value is further above one
than its noise explains, or if it has a pole in the right half plane.
"""

import warnings
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from synth.coupling.matrix import CouplingMatrix, assumed_notes
from synth.data.arrays import Array, decibels, rms, spread
from synth.data.check import Check
from synth.data.errors import InputError, refusal
from synth.data.findings import Call, Finding, as_findings
from synth.data.progress import Progress
from synth.data.sweep import Network, Sweep, as_sweep, assumed_among
from synth.estimation.noise import NoiseMeter
from synth.estimation.samples import measured
from synth.rational.fitting import fit
from synth.rational.model import RationalModel
from synth.rational.one_path import entry_names
from synth.rational.samples import check_scale
from synth.rational.vector_fitting import VectorFitter, starting_poles

Source: TypeAlias = Sweep | Network | CouplingMatrix | RationalModel

LOSSLESS = 1e-6  # A model that is this near to unitary everywhere is taken as lossless: 1e-5 dB.

_POINTS = 601  # At which a matrix or a model is sampled: 15 for each pole of the longest cascade.
_LOWPASS_SPAN = 3.0  # A matrix is sampled for |Ω| up to this: its passband, and one bandwidth either side.
_SOLVER_ERROR = 1e-4  # The gain or loss that a field solver's tolerance, or a short printout, may leave.
_NOISE_PEAKS = 10.0  # A singular value may stray by this multiple of its noise; far more than chance gives.
_NOISE_POINTS = (21, 10_001)  # Fewer points cannot tell noise from response, and more would only take time.
_CALIBRATION = 5e-3  # The gain over one, 0.04 dB, that an analyser's calibration may leave.
_CLEARLY_LOSSY = 5.0  # That gain is excused only in a sweep whose largest loss is this many times as large.
_CURABLE_GAIN = 1.1  # A larger gain, 0.8 dB, is no measurement error, and no passive model comes near it.
_RECIPROCAL = 2e-2  # The rms difference of S12 from S21 that calibration can explain.
_NO_TRANSMISSION = 1e-12  # An |S21| that is rounding: −240 dB.
_STABLE_FIT = 1e-2  # If stable poles follow a sweep to this rms error, the sweep is taken as stable.
_MOST_POLES = 50  # Of the fit that looks for unstable poles. One that needs more is fitting noise.
_EXACT = 1e-8  # A sweep that is this near to lossless is usually fitted by a passive model unaided.


def reciprocal_sweep(source: Source, ports: tuple[int, ...], fewest: int) -> Sweep:
    """A passive, reciprocal sweep above DC, with one of the numbers of `ports` and enough points."""
    sweep = sampled(source)
    path, is_sweep = sweep.source, not isinstance(source, CouplingMatrix | RationalModel)
    if sweep.ports not in ports:
        choosable = is_sweep and sweep.ports > 2
        advice, cures = "Give a two-port.", []
        if choosable:
            advice, cures = "Choose {wanted} of its ports with {arg.ports}.", [Call(ports=[1, 2])]
        elif sweep.ports == 1:
            advice, cures = "Give a two-port, or use {function.cascade} for an impedance.", [Call("cascade")]
        raise refusal(
            "wrong-port-count",
            "this is a {ports}-port",
            advice,
            *cures,
            path=path,
            ports=sweep.ports,
            wanted=" or ".join(map(str, ports)),
        )
    if (count := np.count_nonzero(sweep.frequency)) < fewest:
        cause, advice = "the sweep has {count:#point} above DC", "Give at least {fewest}."
        raise refusal("too-few-points", cause, advice, path=path, count=count, fewest=fewest)
    check_scale(sweep)
    if asymmetry(sweep) > _RECIPROCAL and not (present := measured(sweep)).any(axis=0).all():
        cause = "the sweep holds no data for {names}, and this synthesis needs all four S-parameters"
        advice = "Measure both directions, or use {function.fit}, which takes one-path data."
        names, cures = entry_names((np.argwhere(~present) + 1).tolist()), [Call("fit")] * is_sweep
        raise refusal("one-path-data", cause, advice, *cures, path=path, names=names)
    if asymmetry(sweep) > _RECIPROCAL:
        differences = abs(sweep.s[:, 0, 1] - sweep.s[:, 1, 0])
        raise refusal(
            "not-reciprocal",
            "the two-port is not reciprocal: S12 and S21 differ by {difference:.3g} at {frequency:Hz}",
            "Measure both directions, or use {function.fit}, which takes any network.",
            *([Call("fit")] if is_sweep else []),
            path=path,
            difference=differences.max(),
            frequency=sweep.frequency[differences.argmax()],
        )
    above = sweep.frequency > 0
    return replace(sweep, frequency=sweep.frequency[above], s=sweep.s[above])


def passive_model(source: Source, progress: Progress, order: int | None = None) -> RationalModel:
    """A model as it is, or the passive fit of anything else; made reciprocal if it nearly is."""
    if isinstance(source, RationalModel):
        model, sweep = source, _model_sweep(source)
    else:
        sweep = sampled(source)
        model = _passive_fit(sweep, order, progress)
    if asymmetry(sweep) > _RECIPROCAL:
        return model
    residues, constant = ((x + np.swapaxes(x, -1, -2)) / 2 for x in (model.residues, model.constant))
    return replace(model, residues=residues, constant=constant)


def _passive_fit(sweep: Sweep, order: int | None, progress: Progress) -> RationalModel:
    """Enforcing passivity leaves a margin, so a lossless sweep is first fitted without."""
    refuse_unstable(sweep)
    if power_defect(sweep) <= _EXACT:
        model = fit(sweep, order=order, progress=progress)
        if all(violation.gain <= 1 + LOSSLESS for violation in model.violations):
            return model
    return fit(sweep, order=order, passive=True, progress=progress)


def sampled(source: Source) -> Sweep:
    """The source as a sweep. It is refused if it gives out power."""
    if isinstance(source, CouplingMatrix):
        low, high = source.band.frequency([-_LOWPASS_SPAN, _LOWPASS_SPAN])
        frequency = np.linspace(low, high, _POINTS)
        return Sweep(frequency, source.response(frequency), notes=assumed_notes(source))
    sweep = _model_sweep(source) if isinstance(source, RationalModel) else as_sweep(source)
    return replace(sweep, notes=tuple(dict.fromkeys((*sweep.notes, *_gain_notes(sweep)))))


def _model_sweep(model: RationalModel) -> Sweep:
    """Even steps over the span, and more around each resonance that those would miss."""
    (low, high), poles = model.span, model.poles[:, None] / (2 * np.pi)
    sharp = poles[-poles[:, 0].real < (high - low) / _POINTS]
    peaks = (sharp.imag + sharp.real * np.linspace(-3, 3, 7)).ravel()
    frequency = np.union1d(np.linspace(low, high, _POINTS), peaks[(peaks > low) & (peaks < high)])
    return Sweep(frequency, model.response(frequency), model.z0, notes=tuple(assumed_among(model.notes)))


def model_checks(model: RationalModel) -> tuple[Check, ...]:
    """The checks of a model's own fit, for a result that is made from the model."""
    return tuple(replace(x, advice=_about_the_fit(x.advice)) if x.advice else x for x in model.checks)


def model_notes(model: RationalModel) -> tuple[Finding, ...]:
    """The same for its notes."""
    return tuple(_about_the_fit(x) if x.arguments or x.cures else x for x in as_findings(model.notes))


def failed_checks(source: Source) -> tuple[Check, ...]:
    """The checks that a model missed when it was fitted: a circuit that follows it misses its data too."""
    checks = model_checks(source) if isinstance(source, RationalModel) else ()
    return tuple(check for check in checks if not check.passed)


def _about_the_fit(finding: Finding) -> Finding:
    """A finding whose arguments, such as `order`, are those of `fit`, and so are no cure for this call."""
    return Finding("from-rational-fit", "In {function.fit}: {finding}", finding=finding)


def asymmetry(sweep: Sweep) -> float:
    """The rms of S − Sᵀ."""
    return rms(sweep.s - np.swapaxes(sweep.s, 1, 2))


def power_defect(sweep: Sweep) -> float:
    """The rms distance of S from the nearest lossless matrix."""
    return rms(_gains(sweep) - 1) / np.sqrt(sweep.ports)


def is_lossless(sweep: Sweep) -> bool:
    """Whether noise explains all the power that is missing."""
    least = _gains(sweep)[:, -1]
    return bool(1 - least.min() <= _gain_tolerance(sweep.frequency, least))


def transmits(sweep: Sweep) -> bool:
    """Whether anything passes from port 1 to port 2."""
    return bool(abs(sweep.s[:, 1, 0]).max() >= _NO_TRANSMISSION)


def lumped_cures(sweep: Sweep) -> list[Call]:
    """The call of `cascade`, which takes two-ports that are neither lines nor ladders, if it takes this."""
    return [Call("cascade")] if transmits(sweep) else []


def model_cures(sweep: Sweep) -> list[Call]:
    """The call of `fit`, which takes any network, if the sweep is a file's and was not made from a model."""
    return [Call("fit")] if sweep.source else []


def _gain_notes(sweep: Sweep) -> tuple[Finding, ...]:
    """Refuse a sweep whose gain is further over one than its noise explains.

    A lossy sweep may be over by as little as an analyser's calibration explains, and then gets a note.
    """
    gains = _gains(sweep)
    largest, excess = gains[:, 0], gains.max() - 1
    if excess <= _gain_tolerance(sweep.frequency, largest):
        return ()
    error = gain_refusal(largest.max(), sweep.frequency[largest.argmax()], sweep.source)
    if excess > min(_CALIBRATION, (1 - gains.min()) / _CLEARLY_LOSSY):
        raise error
    text = (
        "The response's gain is {gain:.7g} ({gain_db:+.3g} dB) at {frequency:Hz}. That is taken as "
        "calibration error, which a passive circuit cannot reproduce."
    )
    return (Finding("calibration-gain", text, **error.finding.values),)


def gain_refusal(gain: float, frequency: float, path: str = "") -> InputError:
    """The error for a response that is not passive. A `path` is that of a sweep, which can be fitted."""
    curable = gain <= _CURABLE_GAIN
    return refusal(
        "not-passive",
        "the response is not passive: its gain is {gain:.7g} ({gain_db:+.3g} dB) at "
        + ("{frequency:Hz}" if np.isfinite(frequency) else "infinite frequency"),
        "If that is measurement error, start from the model that {passive_fit} gives."
        if curable
        else "No passive circuit comes near that. Only {function.fit} models an active network.",
        *([Call("fit", passive=True) if curable else Call("fit")] if path else []),
        path=path,
        gain=gain,
        gain_db=float(decibels(gain)),
        frequency=frequency,
        passive_fit=Call("fit", passive=True),
    )


def refuse_unstable(sweep: Sweep) -> None:
    """Refuse a sweep that has a clear pole in the right half plane, and that stable poles cannot follow."""
    from scipy.interpolate import AAA

    chosen, top = spread(len(sweep.frequency), _POINTS), sweep.frequency[-1] or 1.0
    s, determinant = 1j * sweep.frequency[chosen] / top, np.linalg.det(sweep.s[chosen])
    most = min(len(s) // 4 + 2, _MOST_POLES)
    with warnings.catch_warnings(action="ignore"):
        free = AAA(s, determinant, rtol=_gain_tolerance(s.imag, abs(determinant)), max_terms=most)
        poles, residues = free.poles(), free.residues()
    # A clear pole lies inside the sweep, and its own peak in det S is above one half.
    clear = poles[(poles.real > 0) & (abs(poles) < 1) & (abs(residues) > poles.real / 2)]
    if not len(clear) or len(free.weights) >= most:
        return
    start = starting_poles(s[0].imag, 1, len(poles) + 2)
    if VectorFitter(s, determinant[:, None], ridge=_STABLE_FIT).fit(start).rms > _STABLE_FIT:
        pole = clear[np.argmax(clear.real)].round(6) * top
        raise refusal(
            "unstable-response",
            "the response is not stable: it has a pole at {frequency:.4Hz} "
            "with the real part {real:+.3g} rad/s",
            "Check the sign of the phase, and that no more delay was removed than was there.",
            path=sweep.source,
            frequency=abs(pole.imag),
            real=2 * np.pi * pole.real,
        )


def _gains(sweep: Sweep) -> Array:
    """The singular values of S at each frequency, the largest first."""
    return np.linalg.svd(sweep.s, compute_uv=False)


def _gain_tolerance(frequency: Array, gains: Array) -> float:
    """How far from one their noise may take the singular values of a lossless network."""
    fewest, most = _NOISE_POINTS
    if len(gains) < fewest:
        return _SOLVER_ERROR
    chosen = spread(len(gains), most)
    noise = np.sqrt(NoiseMeter(frequency[chosen]).power(gains[None, chosen])[0])
    return float(_SOLVER_ERROR + _NOISE_PEAKS * noise)
