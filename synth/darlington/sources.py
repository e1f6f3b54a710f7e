"""What a synthesis may start from, and the refusal of what no passive network can give."""

import warnings
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from synth.coupling.matrix import CouplingMatrix
from synth.data.arrays import Array, rms, spread
from synth.data.check import Check
from synth.data.errors import InputError
from synth.data.progress import Progress
from synth.data.sweep import Network, Sweep, as_sweep
from synth.data.wording import format_quantity
from synth.rational.fitting import fit
from synth.rational.model import RationalModel
from synth.rational.samples import check_scale
from synth.rational.vector_fitting import VectorFitter, starting_poles

Source: TypeAlias = Sweep | Network | CouplingMatrix | RationalModel

LOSSLESS = 1e-6  # A model that is this near to unitary everywhere is taken as lossless.
_POINTS = 601  # At which a matrix or a model is sampled.
_LOWPASS_SPAN = 3.0  # A matrix is sampled for |Ω| up to this.
_SOLVER_ERROR = 1e-4  # The gain or loss that a field solver's tolerance, or a short printout, may leave.
_NOISE_PEAKS = 9.0  # How far a singular value strays in a long sweep, over its standard deviation.
_CALIBRATION = 5e-3  # The gain over one, 0.04 dB, that an analyser's calibration may leave,
_CLEARLY_LOSSY = 5.0  # in a sweep whose largest loss is at least this many times that.
_RECIPROCAL = 2e-2  # The rms difference of S12 from S21 that calibration can explain.
_STABLE_FIT = 1e-2  # The rms error of a stable fit that shows a sweep to be stable.
_MOST_POLES = 50  # Of the fit that looks for unstable poles.
_EXACT = 1e-8  # A sweep that is this near to lossless needs no help to be fitted by a passive model.


def sampled(source: Source) -> Sweep:
    """The source as a sweep. It is refused if it gives out power."""
    if isinstance(source, CouplingMatrix):
        low, high = source.band.frequency([-_LOWPASS_SPAN, _LOWPASS_SPAN])
        frequency = np.linspace(low, high, _POINTS)
        return Sweep(frequency, source.response(frequency))
    sweep = _model_sweep(source) if isinstance(source, RationalModel) else as_sweep(source)
    return replace(sweep, notes=tuple(dict.fromkeys((*sweep.notes, *refuse_active(sweep)))))


def reciprocal_sweep(source: Source, ports: tuple[int, ...], fewest: int) -> Sweep:
    """A passive, reciprocal sweep above DC, with one of the numbers of `ports` and enough points."""
    sweep = sampled(source)
    if sweep.ports not in ports:
        wanted = " or ".join(map(str, ports))
        cure = f"Choose {wanted} of its ports with --ports." if sweep.ports > 1 else "Give a two-port."
        raise sweep.refusal(f"this is a {sweep.ports}-port", cure)
    if (count := np.count_nonzero(sweep.frequency)) < fewest:
        raise sweep.refusal(f"the sweep has {count} points above DC", f"Give at least {fewest}.")
    check_scale(sweep)
    if asymmetry(sweep) > _RECIPROCAL:
        differences = abs(sweep.s[:, 0, 1] - sweep.s[:, 1, 0])
        where = format_quantity(sweep.frequency[differences.argmax()], "Hz")
        raise sweep.refusal(
            f"the two-port is not reciprocal: S12 and S21 differ by {differences.max():.3g} at {where}",
            "Measure both directions, or use synth fit, which takes any network.",
        )
    above = sweep.frequency > 0
    return replace(sweep, frequency=sweep.frequency[above], s=sweep.s[above])


def failed_checks(source: Source) -> tuple[Check, ...]:
    """The checks that a model missed when it was fitted: a circuit that follows it misses its data too."""
    checks = source.checks if isinstance(source, RationalModel) else ()
    return tuple(check for check in checks if not check.passed)


def asymmetry(sweep: Sweep) -> float:
    """The rms of S − Sᵀ."""
    return rms(sweep.s - np.swapaxes(sweep.s, 1, 2))


def power_defect(sweep: Sweep) -> float:
    """The rms distance of S from the nearest lossless matrix."""
    return rms(_gains(sweep) - 1) / np.sqrt(sweep.ports)


def is_lossless(sweep: Sweep) -> bool:
    """Whether noise explains all the power that is missing."""
    least = _gains(sweep)[:, -1]
    return bool(1 - least.min() <= _leeway(least))


def refuse_active(sweep: Sweep) -> tuple[str, ...]:
    """Refuse a sweep whose gain is further over one than its noise explains.

    A lossy sweep may be over by as little as an analyser's calibration explains; the answer then says so.
    """
    gains = _gains(sweep)
    largest, excess = gains[:, 0], gains.max() - 1
    if excess <= _leeway(largest):
        return ()
    refusal = gain_refusal(largest.max(), sweep.frequency[largest.argmax()], sweep.source)
    if excess > min(_CALIBRATION, (1 - gains.min()) / _CLEARLY_LOSSY):
        raise refusal
    return (f"Taken as calibration error, which no passive circuit follows: {refusal.cause}.",)


def refuse_unstable(sweep: Sweep) -> None:
    """Refuse a sweep that has a clear pole in the right half plane, and that stable poles cannot follow."""
    from scipy.interpolate import AAA

    chosen, top = spread(len(sweep.frequency), _POINTS), sweep.frequency[-1] or 1.0
    s, determinant = 1j * sweep.frequency[chosen] / top, np.linalg.det(sweep.s[chosen])
    most = min(len(s) // 4 + 2, _MOST_POLES)
    with warnings.catch_warnings(action="ignore"):
        free = AAA(s, determinant, rtol=_leeway(abs(determinant)), max_terms=most)
        poles, residues = free.poles(), free.residues()
    clear = poles[(poles.real > 0) & (abs(poles) < 1) & (abs(residues) > poles.real / 2)]
    if not len(clear) or len(free.weights) >= most:
        return
    start = starting_poles(s[0].imag, 1, len(poles) + 2)
    if VectorFitter(s, determinant[:, None], ridge=_STABLE_FIT).fit(start).rms > _STABLE_FIT:
        pole = clear[np.argmax(clear.real)].round(6) * top
        raise sweep.refusal(
            f"the response is not stable: it has a pole at {format_quantity(abs(pole.imag), 'Hz', 4)} "
            f"with the real part {2 * np.pi * pole.real:+.3g} rad/s",
            "Check the sign of the phase, and that no more delay was removed than was there.",
        )


def gain_refusal(gain: float, frequency: float, path: str = "") -> InputError:
    """The error for a response that is not passive."""
    where = format_quantity(frequency, "Hz") if np.isfinite(frequency) else "infinite frequency"
    return InputError(
        f"the response is not passive: its gain is {gain:.7g} ({20 * np.log10(gain):+.3g} dB) at {where}",
        "If that is measurement error, run synth fit --passive, and start from its model.json.",
        path=path,
    )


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


def _model_sweep(model: RationalModel) -> Sweep:
    """Even steps over the span, and more around each resonance that those would miss."""
    (low, high), poles = model.span, model.poles[:, None] / (2 * np.pi)
    sharp = poles[-poles[:, 0].real < (high - low) / _POINTS]
    peaks = (sharp.imag + sharp.real * np.linspace(-3, 3, 7)).ravel()
    frequency = np.union1d(np.linspace(low, high, _POINTS), peaks[(peaks > low) & (peaks < high)])
    return Sweep(frequency, model.response(frequency), model.z0)


def _gains(sweep: Sweep) -> Array:
    return np.linalg.svd(sweep.s, compute_uv=False)


def _leeway(gains: Array) -> float:
    """How far from one noise may take a singular value, judged by its scatter from point to point."""
    scatter = np.median(abs(np.diff(gains, 4))) / (0.6745 * np.sqrt(70)) if len(gains) > 20 else 0.0
    return float(_SOLVER_ERROR + _NOISE_PEAKS * scatter)
