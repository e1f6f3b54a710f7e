"""`lattice`: from a filter in any of its forms to its minimal, computable lattice.

With M a little above the peak of |H|, H/M is the transmission of a lossless two-port whose reflection S has

    |S|² = 1 − |H/M|².

Richards' function takes one section from S at each zero of H, and leaves a constant. The method is that of
Newcomb, El-Leithy, Rodellar, Gómez and Córdoba, "Computable minimum lattice-like ARMA synthesis".
"""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from synth.darlington.sources import Source
from synth.data.arrays import rms
from synth.data.check import Check
from synth.data.errors import refusal
from synth.data.findings import Call, Finding
from synth.data.progress import Progress, silent
from synth.data.sweep import Sweep
from synth.lattices.analogue import MEASURED_GAIN, RATE_FACTORS, Reference, analogue_reference, map_to_z
from synth.lattices.result import Lattice, checked_lattice
from synth.lattices.richards import extract_sections
from synth.lattices.transfer import TransferFunction, from_coefficients, from_roots, from_sos

_HEADROOM = 1.01  # Near 1, the passband is least sensitive to rounding; at 1 the factorisation is singular.
_HEADROOMS = (1.000001, 1e3)  # The range that is accepted, which keeps clear of that singularity.
_SAMPLE_RATES = (1e-6, 1e18)  # Hertz: wider than any real use, so only a slip is refused.
_PEAKS = (1e-150, 1e150)  # The range of the peak of |H| whose square is still a double.
# The default limits on the rms error over the peak. A sweep has noise, and a matrix or a model has none.
_DATA_LIMIT, _MODEL_LIMIT = 1e-2, 1e-3
_SHARE_OF_LIMIT = 0.3  # The mapping to z aims for this share of a given limit, and leaves the rest to a fit.


def lattice(
    source: Source | Lattice | None = None,
    *,
    sos: ArrayLike | None = None,
    zeros: ArrayLike | None = None,
    poles: ArrayLike | None = None,
    gain: complex | None = None,
    numerator: ArrayLike | None = None,
    denominator: ArrayLike | None = None,
    analog: bool = False,
    sample_rate: float | None = None,
    order: int | None = None,
    limit: float | None = None,
    headroom: float = _HEADROOM,
    progress: Progress = silent,
) -> Lattice:
    """Realise a stable H(z) as a lattice of lossless sections, with one delay for each pole.

    H may be complex, and have its zeros anywhere. Give it in one of four ways: `source`; `sos`; `zeros`,
    `poles` and `gain`; or `numerator` and `denominator`.

    Parameters
    ----------
    source : Sweep, skrf.Network, CouplingMatrix, RationalModel or Lattice, optional
        An analogue filter. H matches its S21, or the S11 of a one-port, at the same frequencies. A lattice
        is returned as it is.
    sos : array_like, shape (n, 6), optional
        Second-order sections, as rows of b0, b1, b2, a0, a1, a2.
    zeros, poles : array_like, optional
        Those of H = `gain` Π(z − zeros) / Π(z − poles).
    gain : complex, optional
        The factor in that form; 1 by default.
    numerator, denominator : array_like, optional
        The coefficients of 1, 1/z, 1/z², …, which are taken as exact.
    analog : bool, default False
        Whether `zeros` and `poles` are in rad/s, to be mapped by s = 2 `sample_rate` (z − 1)/(z + 1).
    sample_rate : float, optional
        The sample rate, in hertz. By default it is chosen automatically for a `source`, and is 1 otherwise.
    order : int, optional
        The number of poles to fit to a sweep; by default as many as it needs.
    limit : float, optional
        The largest allowed rms error against a `source`, relative to its peak: by default 0.01 for a sweep,
        and otherwise 0.001. A looser limit can save delays.
    headroom : float, default 1.01
        Inside the lattice, H is scaled to a peak of 1/`headroom`. It may be 1.000001 to 1000.
    progress : callable, optional
        Called as `progress(done, total)` while a sweep is fitted.

    Returns
    -------
    Lattice
        The sections, with the checks of their structure and of their response.

    Raises
    ------
    InputError
        If the filter is unstable, is not causal, or needs over 100 delays, or if a `source` is not passive.

    References
    ----------
    R. Newcomb, N. El-Leithy, V. Rodellar, P. Gómez and M. Córdoba, "Computable minimum lattice-like ARMA
    synthesis".

    Examples
    --------
    >>> smoother = lattice(numerator=[1, 1], denominator=[1, -0.5])
    >>> smoother.delays, smoother.filter([1, 0, 0, 0]).round(12).tolist()
    (1, [1.0, 1.5, 0.75, 0.375])
    """
    forms = [(source,), (sos,), (zeros, poles, gain), (numerator, denominator)]
    given = [any(part is not None for part in form) for form in forms]
    if sum(given) != 1:
        cause = "the filter is given in more than one way" if any(given) else "no filter is given"
        advice = (
            "Give one of: a sweep or a model; {arg.sos}; {arg.zeros}, {arg.poles} and {arg.gain}; "
            "{arg.numerator} and {arg.denominator}."
        )
        raise refusal("not-one-filter", cause, advice)
    check_sample_rate(sample_rate)
    _check_range("headroom", headroom, _HEADROOMS)
    _check_range("limit", limit, (np.finfo(float).eps, 1))
    if analog and not (given[2] and sample_rate):
        cause, advice = (
            "{arg.analog} needs zeros and poles, and a sample rate",
            "Give those, or leave it out.",
        )
        raise refusal("analog-incomplete", cause, advice)
    if isinstance(source, Lattice):
        cause = "the input is already a lattice, so it cannot be synthesised with other settings"
        changed = None if headroom == _HEADROOM else headroom
        _refuse_unused(cause, sample_rate=sample_rate, order=order, limit=limit, headroom=changed)
        return source
    if source is not None:
        return _following(analogue_reference(source, order, progress), sample_rate, order, limit, headroom)
    _refuse_unused("an order or a limit applies only to a sweep or a model", order=order, limit=limit)
    with np.errstate(all="ignore"):
        if sos is not None:
            transfer = from_sos(sos)
        elif given[2]:
            rate = sample_rate if analog else None
            transfer = from_roots(_or(zeros, ()), _or(poles, ()), _or(gain, 1), rate)
        else:
            transfer = from_coefficients(_or(numerator, 1), _or(denominator, 1))
    return _realised(transfer, sample_rate or 1.0, headroom)


def check_sample_rate(sample_rate: float | None) -> None:
    """Refuse a sample rate that is given and cannot be meant."""
    _check_range("sample rate", sample_rate, _SAMPLE_RATES)


def _check_range(name: str, value: float | None, bounds: tuple[float, float]) -> None:
    if value is not None and not bounds[0] <= value <= bounds[1]:
        cause, advice = "the {name} is {value:g}", "Give a value from {least:.7g} to {most:g}."
        raise refusal("out-of-range", cause, advice, name=name, value=value, least=bounds[0], most=bounds[1])


def _refuse_unused(reason: str, **arguments: float | None) -> None:
    """Refuse those of some arguments that are given, since they would have no effect."""
    if given := [name for name, value in arguments.items() if value is not None]:
        advice = "Leave that option out." if len(given) == 1 else "Leave those options out."
        raise refusal("unused-argument", "{reason}", advice, Call(**dict.fromkeys(given)), reason=reason)


def _or(given: ArrayLike | None, default: ArrayLike) -> ArrayLike:
    return default if given is None else given


def _realised(transfer: TransferFunction, sample_rate: float, headroom: float) -> Lattice:
    """The checked lattice of a transfer function."""
    with np.errstate(all="ignore"):
        peak = transfer.peak()
    if not _PEAKS[0] < peak < _PEAKS[1]:
        cause = "the peak of |H| is out of range, at {peak:.3g}"
        raise refusal("bad-gain", cause, "Scale the filter's gain.", peak=peak)
    return checked_lattice(extract_sections(transfer, headroom * peak), transfer, float(sample_rate))


def _following(
    reference: Reference, sample_rate: float | None, order: int | None, limit: float | None, headroom: float
) -> Lattice:
    """The lattice that follows an analogue response, with a check of how closely it does."""
    analogue = reference.analogue._replace(goal=_SHARE_OF_LIMIT * limit) if limit else reference.analogue
    transfer, rate = map_to_z(analogue, sample_rate)
    found, peak = _realised(transfer, rate, headroom), abs(reference.response).max()
    limit = limit or (_DATA_LIMIT if reference.kind == "data" else _MODEL_LIMIT)
    error = float(rms(found.response(reference.frequency) - reference.response) / peak)
    advice = _diagnosis(reference, sample_rate, order, limit)
    check = Check(f"lattice against {reference.kind}", error, limit, "rms |ΔH| / peak", advice)
    return replace(
        found,
        span=analogue.span,
        checks=(*found.checks, *reference.checks, check),
        notes=(*reference.notes, _span_note(analogue.span, transfer.peak() / peak)),
        _reference=Sweep(reference.frequency, reference.response[:, None, None]),
    )


def _diagnosis(reference: Reference, sample_rate: float | None, order: int | None, limit: float) -> Finding:
    """What is at fault if a lattice misses its reference: the fit to a sweep, or else the mapping to z.

    The words are stored in lattice.json, so they spell no argument.
    """
    analogue, wanted = reference.analogue, reference.response
    if rms(analogue.response(reference.frequency) - wanted) > limit * abs(wanted).max():
        advice = "Try another order, or give none." if order else "Sweep more points, or a narrower span."
        cures = [Call(order=None)] if order else []
        return Finding("sweep-not-followed", "The rational fit does not match the sweep.", advice, *cures)
    # The automatic choice can only do better if it may go higher than the rate that was given.
    low_rate = sample_rate and sample_rate < RATE_FACTORS[-1] * analogue.span[1]
    cures = [Call(sample_rate=None)] if low_rate else []
    cause, advice = "The mapping from s to z is not accurate enough.", "Try a higher sample rate."
    return Finding("mapping-inexact", cause, advice, *cures)


def _span_note(span: tuple[float, float], excess: float) -> Finding:
    """`excess` is the lattice's peak over that of the analogue response."""
    cause = "The lattice matches the analogue response from {low:Hz} to {high:Hz} only."
    if excess > MEASURED_GAIN:
        cause += " Outside that span, its gain rises {excess_db:.3g} dB above the analogue peak."
    return Finding("lattice-span", cause, low=span[0], high=span[1], excess_db=20 * math.log10(excess))
